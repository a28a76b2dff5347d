//go:build !race

package sim

const detectsRaces = false
