package dhcpv6

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"

	"github.com/sixstack/sixstack/common"
)

// Option is a value that can be put in a message.
type Option interface {
	// Code returns the option's number.
	Code() Code
	// AppendData appends the option's content, without code and length, to b.
	AppendData(b []byte) ([]byte, error)
}

// Decoder is a pointer to an option that can be read from a message.
type Decoder interface {
	Option
	// Decode sets the option from its content. It may keep data.
	Decode(data []byte) error
}

// RawOption is any option by number, with its content as bytes.
type RawOption struct {
	Number Code
	Data   []byte
}

// Code implements [Option].
func (o RawOption) Code() Code { return o.Number }

// AppendData implements [Option].
func (o RawOption) AppendData(b []byte) ([]byte, error) { return append(b, o.Data...), nil }

// Decode implements [Decoder].
func (o *RawOption) Decode(data []byte) error { o.Data = data; return nil }

// Options is a list of options in wire order. Build one as a literal or with
// append. In a parsed list every element is a *[RawOption].
type Options []Option

const optionHeaderLen = 4

// ErrNoOption is returned when the option asked for is not in the list.
var ErrNoOption = errors.New("dhcpv6: no such option")

var errOverrun = fmt.Errorf("%w: an option runs past the end", ErrMalformed)

// ParseOptions splits b into options without looking inside them.
func ParseOptions(b []byte) (Options, error) {
	count := 0
	for rest := b; len(rest) > 0; count++ {
		var ok bool
		if _, rest, ok = cutOption(rest); !ok {
			return nil, errOverrun
		}
	}
	if count == 0 {
		return nil, nil
	}
	raw, opts := make([]RawOption, count), make(Options, count)
	for i := range raw {
		raw[i], b, _ = cutOption(b)
		opts[i] = &raw[i]
	}
	return opts, nil
}

func cutOption(b []byte) (o RawOption, rest []byte, ok bool) {
	if len(b) < optionHeaderLen {
		return o, nil, false
	}
	end := optionHeaderLen + int(binary.BigEndian.Uint16(b[2:]))
	if end > len(b) {
		return o, nil, false
	}
	return RawOption{Code(binary.BigEndian.Uint16(b)), b[optionHeaderLen:end:end]}, b[end:], true
}

// FromConfig returns the options of a configuration, ready for [Get].
func FromConfig(config common.Config) Options {
	opts := make(Options, len(config.Options))
	for i, o := range config.Options {
		opts[i] = &RawOption{Code(o.Code), o.Data}
	}
	return opts
}

// Append appends the wire form of every option to b.
func (opts Options) Append(b []byte) ([]byte, error) {
	for _, o := range opts {
		b = binary.BigEndian.AppendUint16(b, uint16(o.Code()))
		b = append(b, 0, 0)
		start := len(b)
		var err error
		if b, err = o.AppendData(b); err != nil {
			return nil, fmt.Errorf("%v: %w", o.Code(), err)
		}
		size := len(b) - start
		if size > math.MaxUint16 {
			return nil, fmt.Errorf("%v: %d bytes, but an option holds at most 65535", o.Code(), size)
		}
		binary.BigEndian.PutUint16(b[start-2:], uint16(size))
	}
	return b, nil
}

// Has reports whether an option with the code is present, sound or not.
func (opts Options) Has(code Code) bool {
	return slices.ContainsFunc(opts, func(o Option) bool { return o.Code() == code })
}

// Data returns the content of the first option with the code.
func (opts Options) Data(code Code) ([]byte, bool) {
	for _, o := range opts {
		if o.Code() == code {
			data, err := content(o)
			return data, err == nil
		}
	}
	return nil, false
}

// Decode fills into from the first option that has its code. Unlike [Get] it
// tells a missing option ([ErrNoOption]) from a damaged one, and it suits
// options whose code is configured.
func (opts Options) Decode(into Decoder) error {
	data, ok := opts.Data(into.Code())
	if !ok {
		return ErrNoOption
	}
	if err := into.Decode(data); err != nil {
		return fmt.Errorf("%v: %w", into.Code(), err)
	}
	return nil
}

// Get returns the first sound option of type T.
func Get[T Option, P interface {
	*T
	Decoder
}](opts Options) (T, bool) {
	for v := range All[T, P](opts) {
		return v, true
	}
	var zero T
	return zero, false
}

// All yields every sound option of type T, and skips damaged ones.
func All[T Option, P interface {
	*T
	Decoder
}](opts Options) iter.Seq[T] {
	return func(yield func(T) bool) {
		var zero T
		code := zero.Code()
		for _, o := range opts {
			if o.Code() != code {
				continue
			}
			var v T
			if decode(o, P(&v)) && !yield(v) {
				return
			}
		}
	}
}

func decode(o Option, into Decoder) bool {
	data, err := content(o)
	return err == nil && into.Decode(data) == nil
}

func content(o Option) ([]byte, error) {
	if raw, ok := o.(*RawOption); ok {
		return raw.Data, nil
	}
	return o.AppendData(nil)
}
