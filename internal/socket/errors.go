package socket

import (
	"errors"
	"fmt"
	"os"
	"syscall"
)

// SyscallError gives err the form that package net gives the failure of a system
// call such as "connect": errors.As finds an *os.SyscallError whose Err is the
// errno. An err that is nil, or wraps no errno, is returned as it is.
func SyscallError(call string, err error) error {
	errno, hasErrno := errors.AsType[syscall.Errno](err)
	if _, done := errors.AsType[*os.SyscallError](err); done || !hasErrno {
		return err
	}
	failure := &os.SyscallError{Syscall: call, Err: errno}
	if err == error(errno) { //nolint:errorlint // only a bare errno has nothing to add
		return failure
	}
	return &explainedError{err, failure, errno}
}

// CheckRefusal returns an error unless a program may refuse a request with that code
// of Destination Unreachable (RFC 4443 §3.1).
func CheckRefusal(code uint8) error {
	const lastCode = 6
	if code > lastCode {
		return fmt.Errorf("%d is no code of Destination Unreachable; use one such as icmpv6.CodeNoRoute: %w", code, syscall.EINVAL)
	}
	return nil
}

// explainedError is an errno with more to say, such as who reported it.
type explainedError struct {
	explanation error
	failure     *os.SyscallError
	errno       syscall.Errno
}

func (e *explainedError) Error() string   { return e.explanation.Error() }
func (e *explainedError) Unwrap() []error { return []error{e.failure, e.explanation} }
func (e *explainedError) Timeout() bool   { return e.errno.Timeout() }
func (e *explainedError) Temporary() bool { return e.errno.Temporary() }
