package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// A page is a Markdown file with places for tables.
type page struct {
	path string
	// showsCommands puts each command above the first table that is made from it.
	showsCommands bool
}

// place matches a table's place in a page. The first group is its name, and the second its present text.
var place = regexp.MustCompile(`(?s)<!-- figures: (\S+) -->\n(.*?)<!-- end -->`)

// render returns the page's text with every table made anew.
func (p page) render(root string, tables []table, outputOf func(command) ([]byte, error)) (string, error) {
	contents, err := os.ReadFile(filepath.Join(root, p.path))
	if err != nil {
		return "", err
	}
	var out strings.Builder
	text, copied, shown := string(contents), 0, map[command]bool{}
	for _, at := range place.FindAllStringSubmatchIndex(text, -1) {
		name := text[at[2]:at[3]]
		i := slices.IndexFunc(tables, func(t table) bool { return t.name == name })
		if i < 0 {
			return "", fmt.Errorf("%s: there is no table named %s", p.path, name)
		}
		markdown, err := tables[i].render(outputOf)
		if err != nil {
			return "", fmt.Errorf("table %s: %w", name, err)
		}
		out.WriteString(text[copied:at[4]])
		if p.showsCommands {
			out.WriteString(codeBlock(tables[i].from, shown))
		}
		out.WriteString(markdown + "\n")
		copied = at[5]
	}
	return out.String() + text[copied:], nil
}

// codeBlock lists the commands that have not been shown, and notes that they now have.
func codeBlock(commands []command, shown map[command]bool) string {
	var lines string
	for _, c := range commands {
		if !shown[c] {
			lines += c.line + "\n"
			shown[c] = true
		}
	}
	if lines == "" {
		return ""
	}
	return "```sh\n" + lines + "```\n\n"
}
