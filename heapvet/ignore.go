package heapvet

import (
	"go/ast"
	"go/token"
	"strings"

	"golang.org/x/tools/go/analysis"
)

const directive = "//heapvet:ignore"

type line struct {
	file   string
	number int
}

func lineAt(pass *analysis.Pass, pos token.Pos) line {
	at := pass.Fset.Position(pos)
	return line{at.Filename, at.Line}
}

// directives returns the lines that directives cover, and the directives that give no reason.
func directives(pass *analysis.Pass) (silent map[line]bool, bare []*ast.Comment) {
	silent = map[line]bool{}
	for _, file := range pass.Files {
		for _, group := range file.Comments {
			for _, c := range group.List {
				rest, found := strings.CutPrefix(c.Text, directive)
				if !found {
					continue
				}
				if reason, _, _ := strings.Cut(rest, "//"); strings.TrimSpace(reason) == "" {
					bare = append(bare, c)
					continue
				}
				covered := lineAt(pass, c.Pos())
				if standsAlone(pass, file, c) {
					covered.number++
				}
				silent[covered] = true
			}
		}
	}
	return silent, bare
}

func standsAlone(pass *analysis.Pass, file *ast.File, c *ast.Comment) bool {
	f := pass.Fset.File(c.Pos())
	start, alone := f.LineStart(f.PositionFor(c.Pos(), false).Line), true
	ast.Inspect(file, func(n ast.Node) bool {
		if n != nil && (start <= n.Pos() && n.Pos() < c.Pos() || start < n.End() && n.End() <= c.Pos()) {
			alone = false
		}
		return alone
	})
	return alone
}
