package main

import (
	_ "embed"
	"strings"

	"github.com/spf13/cobra"
)

// helpText holds the long help of the commands. Each entry begins with the line "== " and a command's path.
// Its paragraphs follow, and then, after the line "Examples:", its examples. Indented lines are kept as they are laid out.
// docs/commands.md and the manual pages are made from the same text.
//
//go:embed help.txt
var helpText string

// helpEntry is the long help of one command.
type helpEntry struct{ long, example string }

// helpEntries returns the entries of helpText by the path of their commands, such as "troth user add".
func helpEntries() map[string]helpEntry {
	entries := map[string]helpEntry{}
	for _, entry := range strings.Split("\n"+helpText, "\n== ")[1:] {
		path, body, _ := strings.Cut(entry, "\n")
		long, example, _ := strings.Cut("\n"+body, "\nExamples:\n")
		entries[path] = helpEntry{strings.TrimSpace(long), strings.TrimRight(example, "\n")}
	}
	return entries
}

// addHelp gives a command, and all below it, their entries. A Long that the code has built, such as a list, follows the entry's text.
func addHelp(cmd *cobra.Command, entries map[string]helpEntry) {
	if entry, ok := entries[cmd.CommandPath()]; ok {
		if entry.long != "" {
			cmd.Long = strings.TrimSpace(cmd.Short + ".\n\n" + entry.long + "\n" + cmd.Long)
		}
		cmd.Example = entry.example
	}
	for _, sub := range cmd.Commands() {
		addHelp(sub, entries)
	}
}
