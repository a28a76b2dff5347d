package balancer

import "fmt"

// formatBytes rounds a size for a Reason.
func formatBytes(bytes int64) string {
	size := float64(bytes)
	unit := "B"
	for _, larger := range []string{"KiB", "MiB", "GiB", "TiB", "PiB"} {
		if size < 1024 {
			break
		}
		size /= 1024
		unit = larger
	}
	if size >= 100 {
		return fmt.Sprintf("%.0f %s", size, unit)
	}
	return fmt.Sprintf("%.3g %s", size, unit)
}
