package lab

import (
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Table is text in rows. The first column names the row; a row may be shorter than the header.
type Table struct {
	Header []string
	Rows   [][]string
}

// Format writes an estimate as "0.953 ±0.002". It leaves out a spread that rounds to nothing.
func (m Metric) Format(e Estimate) string {
	if math.IsNaN(e.Mean) {
		return ""
	}
	text, spread := strconv.FormatFloat(e.Mean, 'f', m.Digits, 64), strconv.FormatFloat(e.Spread, 'f', m.Digits, 64)
	if strings.Trim(spread, "0.") != "" {
		text += " ±" + spread
	}
	return text
}

// Row returns a table row of given values, such as a paper's.
func (m Metric) Row(name string, values ...float64) []string {
	row := []string{name}
	for _, v := range values {
		row = append(row, m.Format(Estimate{Mean: v}))
	}
	return row
}

// InsertAfter puts a row below the one that has the given name, or else last.
func (t *Table) InsertAfter(name string, row []string) {
	at := len(t.Rows)
	if i := slices.IndexFunc(t.Rows, func(r []string) bool { return len(r) > 0 && r[0] == name }); i >= 0 {
		at = i + 1
	}
	t.Rows = slices.Insert(t.Rows, at, row)
}

// Transposed returns the table with its rows as columns.
func (t Table) Transposed() Table {
	columns := make([][]string, len(t.Header))
	for _, row := range slices.Concat([][]string{t.Header}, t.Rows) {
		for i := range columns {
			text := ""
			if i < len(row) {
				text = row[i]
			}
			columns[i] = append(columns[i], text)
		}
	}
	return Table{Header: columns[0], Rows: columns[1:]}
}

// String returns the table in Markdown.
func (t Table) String() string {
	var b strings.Builder
	_ = t.writeMarkdown(&b) // a Builder does not fail
	return b.String()
}

// writeMarkdown pads the columns, so that the table also reads well in a terminal.
func (t Table) writeMarkdown(w io.Writer) error {
	rows := slices.Concat([][]string{t.Header}, t.Rows)
	var widths []int
	for _, row := range rows {
		for i, text := range row {
			if i == len(widths) {
				widths = append(widths, 3)
			}
			widths[i] = max(widths[i], utf8.RuneCountInString(text))
		}
	}
	var rule []string
	for _, width := range widths {
		rule = append(rule, strings.Repeat("-", width))
	}
	var b strings.Builder
	for _, row := range slices.Insert(rows, 1, rule) {
		for i, width := range widths {
			text := ""
			if i < len(row) {
				text = row[i]
			}
			b.WriteString("| " + text + strings.Repeat(" ", width-utf8.RuneCountInString(text)+1))
		}
		b.WriteString("|\n")
	}
	_, err := io.WriteString(w, b.String())
	return err
}
