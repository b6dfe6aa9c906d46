package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

var updateReference = flag.Bool("update", false, "rewrite docs/commands.md")

const referenceIntroduction = `# Commands

<!-- Do not edit this page. Change the commands or cmd/troth/help.txt, and run: go test ./cmd/troth -run Reference -update -->

This page lists every command of ''troth'' with its flags. ''troth COMMAND --help'' prints the same text, and
''troth completion bash'' (or ''zsh'', ''fish'' or ''powershell'') prints a script for shell completion.
[Concepts](concepts.md#glossary) explains the terms, and [Configuration](configuration.md) lists the settings.

In a usage line, you replace the words in capitals, and may leave out those in brackets. A duration is written as ''90s'', ''15m'', ''2h'' or ''7d''.
`

const referenceConventions = `
## Which node a command reaches

A command uses the first of these that applies:

1. The node at the URL in ''--node'', or in ''$TROTH_NODE'' unless you give ''--dir''. This needs ''--token-file'' or an earlier [''troth login''](#troth-login) at that URL.
2. The node whose folder is named by ''--dir'' or ''$TROTH_DIR''.
3. The node in ''~/.troth'', if there is one.
4. The node at which you last signed in. ''troth whoami'' and ''troth exec'' prefer this to ''~/.troth''.

Logins are saved in ''troth/login.json'' in your configuration folder, with mode 0600.

## Output and exit statuses

Results go to standard output. Logs, warnings and progress go to standard error. With ''--json'', each result is one line of JSON,
in which ''null'' stands for a figure that is not known. Scripts should read the JSON, because the wording of the other output may change.

| status | meaning |
| --- | --- |
| 0 | The command succeeded. |
| 1 | The command failed. |
| 2 | The command was used wrongly, for example with an unknown flag. |
| 3 | Access was refused, or the grant is not valid. |

Once ''troth exec'' has started its command, it exits with that command's status.
`

func testRoot() *cobra.Command { return newRoot(&cli{out: io.Discard, log: io.Discard}) }

func TestTheReferenceIsUpToDate(t *testing.T) {
	const path = "../../docs/commands.md"
	want := referencePage(testRoot())
	if *updateReference {
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if page, err := os.ReadFile(path); err != nil || string(page) != want {
		t.Errorf("docs/commands.md is out of date (%v): run go test ./cmd/troth -run Reference -update", err)
	}
}

// An entry whose command has been renamed would otherwise vanish from the help unnoticed.
func TestEachHelpEntryBelongsToACommand(t *testing.T) {
	root := testRoot()
	for path := range helpEntries() {
		if cmd, _, err := root.Find(strings.Fields(path)[1:]); err != nil || cmd.CommandPath() != path {
			t.Errorf("help.txt has an entry for %q, which is not a command", path)
		}
	}
}

func TestTheExamplesInTheHelpParse(t *testing.T) {
	word := regexp.MustCompile(`"[^"]*"|\S+`)
	for _, entry := range helpEntries() {
		for line := range strings.Lines(strings.ReplaceAll(entry.example, " && ", "\n")) {
			cmd, args, err := testRoot().Find(word.FindAllString(line, -1)[1:])
			if err == nil {
				err = cmd.ParseFlags(args)
			}
			if err == nil {
				err = errors.Join(cmd.ValidateArgs(cmd.Flags().Args()), cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
			}
			if err != nil {
				t.Errorf("%s: %v", strings.TrimSpace(line), err)
			}
		}
	}
}

// referencePage returns docs/commands.md: an index, what all commands share, and then each command.
func referencePage(root *cobra.Command) string {
	var index, body strings.Builder
	for _, group := range append(root.Groups(), &cobra.Group{Title: "Other"}) {
		title := strings.TrimSuffix(group.Title, ":")
		fmt.Fprintf(&index, "\n| %s | |\n| --- | --- |\n", title)
		fmt.Fprintf(&body, "\n## %s\n", title)
		for _, cmd := range root.Commands() {
			if cmd.GroupID == group.ID && !cmd.Hidden {
				index.WriteString(indexRow(cmd))
				writeCommand(&body, cmd, "###")
			}
		}
	}
	backticks := strings.NewReplacer("''", "`")
	return backticks.Replace(referenceIntroduction) + index.String() +
		"\n## Flags of every command\n" + flagTable(root.PersistentFlags().FlagUsages()) + backticks.Replace(referenceConventions) + body.String()
}

func indexRow(cmd *cobra.Command) string {
	path := cmd.CommandPath()
	return fmt.Sprintf("| [`%s`](#%s) | %s |\n", strings.TrimPrefix(path, "troth "), strings.ReplaceAll(path, " ", "-"), markdown(cmd.Short))
}

func writeCommand(page *strings.Builder, cmd *cobra.Command, level string) {
	fmt.Fprintf(page, "\n%s %s\n\n%s.\n", level, cmd.CommandPath(), markdown(cmd.Short))
	if !cmd.HasSubCommands() {
		fmt.Fprintf(page, "\n    %s\n", strings.TrimSuffix(cmd.UseLine(), " [flags]"))
	}
	for paragraph := range strings.SplitSeq(strings.TrimPrefix(cmd.Long, cmd.Short+"."), "\n\n") {
		if strings.HasPrefix(paragraph, "  ") {
			fmt.Fprintf(page, "\n```text\n%s\n```\n", unindent(paragraph))
		} else if paragraph != "" {
			fmt.Fprintf(page, "\n%s\n", markdown(paragraph))
		}
	}
	page.WriteString(flagTable(cmd.LocalFlags().FlagUsages()))
	if cmd.Example != "" {
		fmt.Fprintf(page, "\nFor example:\n\n```sh\n%s\n```\n", unindent(cmd.Example))
	}
	if !cmd.HasSubCommands() {
		return
	}
	var below strings.Builder
	page.WriteString("\n| command | purpose |\n| --- | --- |\n")
	for _, sub := range cmd.Commands() {
		if !sub.Hidden {
			page.WriteString(indexRow(sub))
			writeCommand(&below, sub, level+"#")
		}
	}
	page.WriteString(below.String())
}

func unindent(text string) string { return strings.ReplaceAll("\n"+text, "\n  ", "\n")[1:] }

// flagLine matches one line of a list of flags in the help: the flag with its argument, and its description.
var flagLine = regexp.MustCompile(`(?m)^ +(--\S+(?: \S+)?)  +(.*)$`)

func flagTable(usages string) string {
	var rows strings.Builder
	for _, m := range flagLine.FindAllStringSubmatch(usages, -1) {
		fmt.Fprintf(&rows, "| `%s` | %s |\n", m[1], strings.ReplaceAll(markdown(m[2]), "|", `\|`))
	}
	if rows.Len() == 0 {
		return ""
	}
	return "\n| flag | meaning |\n| --- | --- |\n" + rows.String()
}

// literal matches what the reader would type: a quoted text, a flag, a variable or a path in the home folder.
var literal = regexp.MustCompile(`"[^"]+"|--[a-z][a-z-]*|\$[A-Z0-9_]+|~/[\w./]*\w`)

func markdown(text string) string {
	return literal.ReplaceAllStringFunc(text, func(s string) string { return "`" + strings.Trim(s, `"`) + "`" })
}
