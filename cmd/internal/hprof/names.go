package hprof

import (
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// decodeText turns the JVM's modified UTF-8 into valid UTF-8. The former
// writes NUL in two bytes, and each half of a surrogate pair in three.
func decodeText(b []byte) string {
	if utf8.Valid(b) {
		return string(b)
	}
	var units []uint16
	for len(b) > 0 {
		r, n := utf8.DecodeRune(b)
		switch {
		case len(b) >= 2 && b[0] == 0xC0 && b[1] == 0x80:
			units, n = append(units, 0), 2
		case len(b) >= 3 && b[0] == 0xED && b[1]&0xC0 == 0x80 && b[2]&0xC0 == 0x80:
			units, n = append(units, 0xD000|uint16(b[1]&0x3F)<<6|uint16(b[2]&0x3F)), 3
		default:
			units = utf16.AppendRune(units, r)
		}
		b = b[n:]
	}
	return string(utf16.Decode(units))
}

// sourceName writes a class's name as Java source does: "[[I" is "int[][]",
// and "[Ljava/lang/String;" is "java.lang.String[]".
func sourceName(name string) string {
	element := strings.TrimLeft(name, "[")
	dimensions := len(name) - len(element)
	switch {
	case dimensions == 0:
	case len(element) > 2 && element[0] == 'L' && element[len(element)-1] == ';':
		name = element[1:len(element)-1] + strings.Repeat("[]", dimensions)
	case len(element) == 1:
		for t := typeBoolean; t <= typeLong; t++ {
			if basics[t].descriptor == element[0] {
				name = basics[t].name + strings.Repeat("[]", dimensions)
			}
		}
	}
	return strings.ReplaceAll(name, "/", ".")
}

// clip cuts s to at most n bytes, between two characters.
func clip(s string, n int) string {
	if len(s) <= n {
		return s
	}
	return strings.ToValidUTF8(s[:n], "")
}

// encodeText is the reverse of decodeText.
func encodeText(s string) (b []byte) {
	for _, unit := range utf16.Encode([]rune(s)) {
		switch {
		case unit == 0:
			b = append(b, 0xC0, 0x80)
		case utf16.IsSurrogate(rune(unit)):
			b = append(b, 0xED, 0x80|byte(unit>>6)&0x3F, 0x80|byte(unit)&0x3F)
		default:
			b = utf8.AppendRune(b, rune(unit))
		}
	}
	return b
}

// internalName is the reverse of sourceName.
func internalName(name string) string {
	element := name
	for strings.HasSuffix(element, "[]") && element != "[]" {
		element = element[:len(element)-2]
	}
	brackets := strings.Repeat("[", (len(name)-len(element))/2)
	element = strings.ReplaceAll(element, ".", "/")
	if brackets == "" {
		return element
	}
	for t := typeBoolean; t <= typeLong; t++ {
		if basics[t].name == element {
			return brackets + string(basics[t].descriptor)
		}
	}
	return brackets + "L" + element + ";"
}
