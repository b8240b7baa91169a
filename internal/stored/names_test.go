package stored

import "testing"

func TestStorageIsNamedAsItWasDeclared(t *testing.T) {
	for klass, want := range map[string]string{
		"main.user": "main.user",
		"container.entry[container.text12,gc.Field[main.user]][]":                                "Map[string, user]",
		"container.directory[container.keyBox[main.tenant],[2]int]":                              "Map[tenant, [2]int]",
		"container.keyBytes[main.tenant][]":                                                      "key tenant",
		"container.item[container.textKey,gc.Field[container.node[container.textKey,main.p]]][]": "OrderedMap[string, p]",
		"container.item[container.numberKey[int32],struct { A int }][]":                          "OrderedMap[int32, struct { A int }]",
		"container.boxed[main.receipt][]":                                                        "Box[receipt]",
		"container.entry[":                                                                       "entry[",
	} {
		if got := Declared(klass); got != want {
			t.Errorf("%s is %s, not %s", klass, got, want)
		}
	}
}

func TestOnlyEntriesAndLeavesHoldValues(t *testing.T) {
	for klass, want := range map[string]bool{
		"container.entry[int,int][]":              true,
		"container.item[container.textKey,int][]": true,
		"container.segment[int,int]":              false,
		"container.item[container.textKey,gc.Field[container.node[container.textKey,int]]][]": false,
	} {
		if StorageOf(klass).HoldsValues() != want {
			t.Errorf("%s: want %v", klass, want)
		}
	}
}
