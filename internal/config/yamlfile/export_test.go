package yamlfile

// OnMap has a function hear of the keys that a decoder allows in each mapping.
func (f *File) OnMap(listener func(setting string, keys []string)) { f.onMap = listener }
