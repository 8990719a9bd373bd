// Package browser drives pages in a headless Chromium, as a reader would. It is
// empty under the race detector: the driver takes long to compile, and a page is
// the same from every build.
package browser
