// Package lab tests "sixstack lab" as an unprivileged user would run it, with
// Linux as the machine on its LAN. The tests need root only to become that user,
// and to arrange private copies of /dev/net, /etc and /run.
package lab
