// Package lessons follows the steps that docs/lessons.md gives for the lab. It reads them
// from that page, and has only tests.
package lessons
