package promises

// recordedNames gives, for each type of the server that has been renamed or moved, the name that
// it has in the records. The name of a type is neither stored nor sent, so it may change while the
// records stay as they are.
var recordedNames = map[string]string{
	"vnode.watchMode": "vnode.level",
}
