// Package fsentry knows the entries that systems put into a directory unasked. It is part of
// the server and no API.
package fsentry

import (
	"slices"
	"strings"
)

var (
	systemNames = []string{
		// File systems and storage servers.
		"lost+found", ".snapshot", ".snapshots", ".snap", "~snapshot", "#snapshot", ".zfs", ".ckpt", ".etc",
		"#recycle", "@Recycle", "@eaDir", "aquota.user", "aquota.group", ".trashcan",
		// macOS.
		".DS_Store", ".localized", ".fseventsd", ".Spotlight-V100", ".Trashes", ".TemporaryItems",
		".DocumentRevisions-V100", ".metadata_never_index", ".VolumeIcon.icns",
		// Windows and other desktops.
		"Thumbs.db", "desktop.ini", "System Volume Information", "$RECYCLE.BIN", ".directory", ".Trash",
		// What keeps an empty directory in git or in a container image.
		".keep", ".gitkeep",
	}
	systemPrefixes = []string{"._", ".Trash-", ".nfs"}
)

// IsSystem reports whether a directory that holds only this entry is empty to its user.
func IsSystem(name string) bool {
	hasPrefix := func(prefix string) bool { return strings.HasPrefix(name, prefix) }
	return slices.Contains(systemNames, name) || slices.ContainsFunc(systemPrefixes, hasPrefix)
}
