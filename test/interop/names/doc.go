// Package names tests leased names against dig and Knot.
package names
