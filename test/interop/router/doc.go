// Package router tests whole networks around a home router: in virtual time, and
// between Kea and Linux.
package router
