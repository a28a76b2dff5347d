package httpapi

import (
	"fmt"
	"slices"
)

// Operations lists what is served, as in "GET /v1/kv/{}/{} [ttl]".
func Operations() (all []string) {
	rests := map[class]string{ofName: "{}", ofFile: "{}", ofSchema: "{}", ofKey: "{}/{}"}
	for _, r := range routes {
		for _, method := range r.methods() {
			all = append(all, fmt.Sprint(method, " ", r.path, rests[r.class], " ", slices.Sorted(slices.Values(r.parameters))))
		}
	}
	return all
}

// Failures lists the errors that have a status of their own.
func Failures() (all []error) {
	for _, s := range statuses {
		all = append(all, s.kind)
	}
	return all
}
