// Package lessons holds the lessons to their word: the exercises of
// docs/write-it-yourself.md fail as it says, and the steps of docs/lessons.md have the
// effects that it promises.
package lessons
