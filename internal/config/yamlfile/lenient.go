package yamlfile

import (
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	lenient "github.com/goccy/go-yaml/parser"
	"go.yaml.in/yaml/v4"
)

// The lenient library's time and memory grow with the square of a file, so it gets only small ones.
const (
	maxLenientSize   = 64 << 10
	maxLenientTokens = 10_000
)

// parseLeniently reads a file with the first release's library, which passes over many slips,
// such as the second colon in "{name: g:, loss: 1}". No rule describes them all, and that release's
// files must keep their meaning. It returns the documents, or none if it cannot read them.
func parseLeniently(text string) (documents []*yaml.Node) {
	defer func() {
		if recover() != nil { // the library panics on some wrong files
			documents = nil
		}
	}()
	if len(text) > maxLenientSize {
		return nil
	}
	tokens := lexer.Tokenize(text)
	if len(tokens) > maxLenientTokens {
		return nil
	}
	file, err := lenient.Parse(tokens, 0)
	if err != nil {
		return nil
	}
	for _, document := range file.Docs {
		if document.Body != nil && document.Body.Type() != ast.DirectiveType {
			documents = append(documents, translate(document.Body))
		}
	}
	return documents
}

// translate turns the lenient library's node into the strict one's.
func translate(from ast.Node) *yaml.Node {
	n := &yaml.Node{Kind: yaml.ScalarNode, Line: from.GetToken().Position.Line}
	switch from := from.(type) {
	case *ast.NullNode:
	case *ast.TagNode:
		return translate(from.Value)
	case *ast.MappingKeyNode:
		return translate(from.Value)
	case *ast.AnchorNode:
		n = translate(from.Value)
		n.Anchor = from.Name.GetToken().Value
	case *ast.AliasNode:
		n.Kind, n.Value = yaml.AliasNode, from.Value.GetToken().Value
	case *ast.MergeKeyNode:
		n.Value = "<<"
	case *ast.LiteralNode:
		n.Value, n.Style = from.Value.Value, yaml.LiteralStyle
	case *ast.SequenceNode:
		n.Kind = yaml.SequenceNode
		for _, item := range from.Values {
			n.Content = append(n.Content, translate(item))
		}
	case *ast.MappingNode:
		n.Kind = yaml.MappingNode
		for _, entry := range from.Values {
			n.Content = append(n.Content, translate(entry.Key), translate(entry.Value))
		}
	default:
		n.Value, n.Style = from.GetToken().Value, yaml.DoubleQuotedStyle // the text is final
	}
	return n
}
