// Package lab keeps the home network of the demo running, for a student to
// look into and to change. It knows nothing of HTTP or namespaces, and so runs
// inside testing/synctest.
//
// [Lab.State] tells what every node knows, and [Lab.Do] carries out an [Action].
// Whatever follows from that goes to a trace.Recorder, under the action's caption.
package lab
