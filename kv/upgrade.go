package kv

// Upgrade says how far an upgrade has come.
type Upgrade struct {
	// Level is the cluster's. It decides which formats the hosts store and send.
	Level int `json:"level"`
	// Highest is the highest level that every host is known to be able to run. If it is above
	// Level, the upgrade can be finished.
	Highest int         `json:"highest"`
	Hosts   []HostBuild `json:"hosts"`
}

// HostBuild says which build a host runs. Build and Highest are zero if the host does not answer.
type HostBuild struct {
	ID    HostID `json:"id"`
	Build string `json:"build"`
	// Highest is the highest level that the build can run.
	Highest int `json:"highest"`
}

// Upgrade returns what the status says of levels and builds.
func (s Status) Upgrade() Upgrade {
	upgrade := Upgrade{Level: s.Level, Hosts: make([]HostBuild, len(s.Hosts))}
	for i, host := range s.Hosts {
		upgrade.Hosts[i] = HostBuild{ID: host.ID, Build: host.Build, Highest: host.HighestLevel}
		if i == 0 || host.HighestLevel < upgrade.Highest {
			upgrade.Highest = host.HighestLevel
		}
	}
	// A host that does not answer can run at least the cluster's level.
	upgrade.Highest = max(upgrade.Highest, s.Level)
	return upgrade
}

// Unfinished reports whether some host could run a higher level than the cluster has.
func (u Upgrade) Unfinished() bool {
	for _, host := range u.Hosts {
		if host.Highest > u.Level {
			return true
		}
	}
	return false
}
