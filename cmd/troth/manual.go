//go:build manual

package main

import (
	"errors"
	"io"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
	"github.com/spf13/pflag"
)

// With the build tag "manual", the program writes its manual pages and shell completions into a
// folder and exits. The tag keeps the Markdown renderer out of the binary that is shipped.
//
//	go run -tags manual ./cmd/troth FOLDER
func init() {
	if len(os.Args) != 2 {
		log.Fatal("usage: go run -tags manual ./cmd/troth FOLDER")
	}
	if err := writeManual(os.Args[1]); err != nil {
		log.Fatal(err)
	}
	os.Exit(0)
}

// writeManual fills the folders man and completions in dir.
func writeManual(dir string) error {
	pages, completions := filepath.Join(dir, "man"), filepath.Join(dir, "completions")
	if err := errors.Join(os.MkdirAll(pages, 0o755), os.MkdirAll(completions, 0o755)); err != nil {
		return err
	}
	root := newRoot(&cli{out: io.Discard, log: io.Discard})
	root.InitDefaultCompletionCmd()
	prepareForManual(root)
	return errors.Join(
		root.GenBashCompletionFileV2(filepath.Join(completions, "troth.bash"), true),
		root.GenZshCompletionFile(filepath.Join(completions, "_troth")),
		root.GenFishCompletionFile(filepath.Join(completions, "troth.fish"), true),
		doc.GenManTree(root, &doc.GenManHeader{Section: "1", Source: "troth", Manual: "Troth Manual"}, pages),
	)
}

// prepareForManual escapes the help of a command and its subcommands, because cobra/doc reads help as Markdown.
func prepareForManual(cmd *cobra.Command) {
	cmd.DisableAutoGenTag = true
	cmd.Long = escapeMarkdown(cmd.Long)
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) { f.Usage = escapeMarkdown(f.Usage) })
	for _, sub := range cmd.Commands() {
		prepareForManual(sub)
	}
}

var markdownEscapes = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `_`, `\_`, `<`, `\<`, `[`, `\[`)

// escapeMarkdown keeps plain text from being read as markup. An indented paragraph becomes a code block, so that it keeps its layout.
func escapeMarkdown(text string) string {
	paragraphs := strings.Split(text, "\n\n")
	for i, p := range paragraphs {
		if strings.HasPrefix(p, " ") || strings.HasPrefix(p, "\t") {
			paragraphs[i] = "```\n" + p + "\n```"
		} else {
			paragraphs[i] = markdownEscapes.Replace(p)
		}
	}
	return strings.Join(paragraphs, "\n\n")
}
