package plain_test

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/trace/internal/plain"
)

func TestText(t *testing.T) {
	require.Equal(t, `"é" → <b> \x1b[0m\n\u009b\u202e\xff`, plain.Text("\"é\" → <b> \x1b[0m\n\u009b\u202e\xff"))
}

func TestJSONKeepsItsMeaning(t *testing.T) {
	const text = "é\x7f\u009b\U000e0001"
	encoded, err := json.Marshal(text)
	require.NoError(t, err)
	safe := plain.JSON(string(encoded))
	require.Equal(t, `"é\u007f\u009b\udb40\udc01"`, safe)
	var back string
	require.NoError(t, json.Unmarshal([]byte(safe), &back))
	require.Equal(t, text, back)
}
