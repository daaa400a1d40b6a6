package lab

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
)

var (
	tableStart = regexp.MustCompile(`(?m)^<!-- table: (\S+) -->\r?\n`)
	tableEnd   = []byte("<!-- end -->")
	plotLink   = regexp.MustCompile(`\]\(((?:[\w.]+/)*img)/([^)\s]+\.png)`)
)

// FindRoot looks for the repository's root at and above the working directory.
func FindRoot() (string, error) {
	for dir, err := os.Getwd(); err == nil; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "benchmarks", "cmd", "experiments")); err == nil {
			return dir, nil
		}
		if dir == filepath.Dir(dir) {
			break
		}
	}
	return "", errors.New("-docs must run inside the repository")
}

// UpdateDocs puts fresh tables into the README and the pages under docs in a repository's root, and copies the
// plots that those pages show into the img folders that their links name. It leaves alone what is not among the
// files, and returns the paths that it changed.
func UpdateDocs(root string, files []File) ([]string, error) {
	pages, err := docPages(root)
	if err != nil {
		return nil, err
	}
	fresh := map[string][]byte{}
	for _, f := range files {
		fresh[f.Name] = f.Data
	}
	var updates []File
	for _, page := range pages {
		text, err := replaceTables(page.Data, fresh)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", page.Name, err)
		}
		updates = append(updates, File{page.Name, text})
		for _, link := range plotLink.FindAllSubmatch(text, -1) {
			if name := string(link[2]); fresh[name] != nil {
				folder := filepath.Join(filepath.Dir(page.Name), string(link[1]))
				updates = append(updates, File{filepath.Join(folder, name), fresh[name]})
			}
		}
	}
	updates = slices.DeleteFunc(updates, func(f File) bool {
		old, err := os.ReadFile(f.Name)
		return err == nil && bytes.Equal(old, f.Data)
	})
	var changed []string
	for _, f := range updates {
		changed = append(changed, f.Name)
	}
	return changed, Save("", updates)
}

// DocTables returns the names of the files whose tables the pages under root show.
func DocTables(root string) ([]string, error) {
	pages, err := docPages(root)
	var names []string
	for _, page := range pages {
		for _, marker := range tableStart.FindAllSubmatch(page.Data, -1) {
			names = append(names, string(marker[1])+".md")
		}
	}
	return names, err
}

// Save writes files into a folder, which it makes if need be.
func Save(folder string, files []File) error {
	for _, f := range files {
		path := filepath.Join(folder, f.Name)
		if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
			return err
		}
		if err := os.WriteFile(path, f.Data, 0o666); err != nil {
			return err
		}
	}
	return nil
}

// docPages returns each page under its path.
func docPages(root string) ([]File, error) {
	var pages []File
	for _, folder := range []string{root, filepath.Join(root, "docs"), filepath.Join(root, "docs", "evidence")} {
		entries, err := os.ReadDir(folder)
		if err != nil && !errors.Is(err, os.ErrNotExist) {
			return nil, err
		}
		for _, entry := range entries {
			if filepath.Ext(entry.Name()) != ".md" {
				continue
			}
			page := File{Name: filepath.Join(folder, entry.Name())}
			if page.Data, err = os.ReadFile(page.Name); err != nil {
				return nil, err
			}
			pages = append(pages, page)
		}
	}
	return pages, nil
}

func replaceTables(page []byte, fresh map[string][]byte) ([]byte, error) {
	var out []byte
	for {
		marker := tableStart.FindSubmatchIndex(page)
		if marker == nil {
			return append(out, page...), nil
		}
		name := string(page[marker[2]:marker[3]])
		table, rest, closed := bytes.Cut(page[marker[1]:], tableEnd)
		if !closed || tableStart.Match(table) {
			return nil, fmt.Errorf("table %s lacks its %s", name, tableEnd)
		}
		if data, ok := fresh[name+".md"]; ok {
			table = slices.Concat([]byte("\n"), data, []byte("\n"))
		}
		out, page = slices.Concat(out, page[:marker[1]], table, tableEnd), rest
	}
}
