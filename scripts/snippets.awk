# Writes the n-th block of Go in a Markdown page to DIR/PAGE-n/main.go, where PAGE is its path without ".md".
# Run it with -v dir=DIR.
FNR == 1 { page = FILENAME; sub(/\.md$/, "", page); n = 0 }
/^```/ && file { close(file); file = ""; next }
file { print > file }
/^```go$/ { folder = dir "/" page "-" ++n; system("mkdir -p '" folder "'"); file = folder "/main.go" }
