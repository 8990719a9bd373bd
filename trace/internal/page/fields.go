package page

import (
	"github.com/sixstack/sixstack/trace/internal/dissect"
	"github.com/sixstack/sixstack/trace/internal/plain"
)

// field is a dissect.Field.
type field struct {
	Depth int    `json:"d"`
	Name  string `json:"n"`
	Value string `json:"v"`
	At    int    `json:"a"`
	Len   int    `json:"l"`
}

// fieldTable holds each field once, since most recur. The zero value is empty.
type fieldTable struct {
	fields []field
	index  map[dissect.Field]int
	weight int
}

// intern returns where the fields are in the table.
func (t *fieldTable) intern(fields []dissect.Field) (indexes []int) {
	if t.index == nil {
		t.index = map[dissect.Field]int{}
	}
	for _, f := range fields {
		i, known := t.index[f]
		if !known {
			i = len(t.fields)
			t.index[f] = i
			t.fields = append(t.fields, field{f.Depth, plain.Text(f.Name), plain.Text(f.Value), f.At, f.Len})
			t.weight += 40 + len(f.Name) + len(f.Value)
		}
		indexes = append(indexes, i)
	}
	return indexes
}
