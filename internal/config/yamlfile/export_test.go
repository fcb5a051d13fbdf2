package yamlfile

// OnMap registers a function to call with the keys that a decoder allows in each mapping.
func (f *File) OnMap(listener func(setting string, keys []string)) { f.onMap = listener }
