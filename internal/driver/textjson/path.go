package textjson

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
)

// Has reports whether the object in data gives a value, other than null, at a
// path such as "network.cloud".
func Has(data []byte, path string) bool {
	key, rest, nested := strings.Cut(path, ".")
	return slices.ContainsFunc(membersOf(data), func(m member) bool {
		return strings.EqualFold(m.key, key) && string(m.value) != "null" && (!nested || Has(m.value, rest))
	})
}

// Omit returns the object in data without the member at path, if it has one.
func Omit(data []byte, path string) []byte {
	key, rest, nested := strings.Cut(path, ".")
	members := membersOf(data)
	switch i := slices.IndexFunc(members, func(m member) bool { return m.key == key }); {
	case i < 0:
		return data
	case nested:
		members[i].value = Omit(members[i].value, rest)
	default:
		members = slices.Delete(members, i, i+1)
	}
	return object(members)
}

type member struct {
	key   string
	value json.RawMessage
}

// membersOf returns an object's members in order, and none for other JSON.
func membersOf(data []byte) []member {
	decoder := json.NewDecoder(bytes.NewReader(data))
	if start, _ := decoder.Token(); start != json.Delim('{') {
		return nil
	}
	var members []member
	for decoder.More() {
		token, _ := decoder.Token()
		key, isKey := token.(string)
		m := member{key: key}
		if !isKey || decoder.Decode(&m.value) != nil {
			return nil
		}
		members = append(members, m)
	}
	return members
}

// object joins members whose keys come from struct tags, and so need no escapes.
func object(members []member) []byte {
	texts := make([][]byte, len(members))
	for i, m := range members {
		texts[i] = slices.Concat([]byte(`"`+m.key+`":`), m.value)
	}
	return slices.Concat([]byte("{"), bytes.Join(texts, []byte(",")), []byte("}"))
}
