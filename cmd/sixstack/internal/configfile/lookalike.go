package configfile

import (
	"fmt"
	"strings"
	"unicode"
)

// nameLookAlike names the first character of text that passes for a plain one or for
// none, with the cure, or returns "". Web pages and word processors put them in.
func nameLookAlike(text string) string {
	for _, r := range text {
		if name, cure := lookAlike(r); name != "" {
			return fmt.Sprintf("there is %s (%U) here; %s", name, r, cure)
		}
	}
	return ""
}

func lookAlike(r rune) (name, cure string) {
	switch {
	case r <= unicode.MaxASCII:
		return "", ""
	case strings.ContainsRune("\u00a0\u2007\u202f", r):
		return "a no-break space", "retype it as a plain space, or delete it"
	case unicode.In(r, unicode.Zl, unicode.Zp):
		return "a Unicode line separator", "retype it as a line end"
	case unicode.IsSpace(r):
		return "a special space", "retype it as a plain space, or delete it"
	case unicode.In(r, unicode.Cf, unicode.Variation_Selector):
		return "an invisible, zero-width character", "delete it, or retype the line"
	case unicode.Is(unicode.Quotation_Mark, r):
		return "a curly quote", `retype it as a plain "`
	case r >= '\uff01' && r <= '\uff5e':
		return "a full-width character", "retype it as a plain one"
	case unicode.Is(unicode.Dash, r):
		return "a typographic dash", "retype it as a plain -"
	}
	return "", ""
}
