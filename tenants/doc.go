// Package tenants shares a link among customers or hosts, each with a weight and a ceiling.
package tenants
