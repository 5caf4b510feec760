package textjson_test

import (
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/modbus"
)

type settings struct {
	Wait   time.Duration `json:"wait"`
	Limit  *float64      `json:"limit,omitzero"`
	List   []int         `json:"list"`
	Serial modbus.Serial `json:"serial,omitzero"`
	Hidden int           `json:"-"`
}

func sample() settings {
	limit := 4.35
	return settings{Wait: 1500 * time.Millisecond, Limit: &limit, List: []int{1, 2}, Hidden: 7}
}

func TestMarshal(t *testing.T) {
	const want = `{"wait":"1.5s","limit":4.35,"list":[1,2]}`
	if got, err := textjson.Marshal(sample()); err != nil || string(got) != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
	nan := math.NaN()
	if _, err := textjson.Marshal(settings{Limit: &nan}); !errors.Is(err, modbus.ErrInvalid) || !strings.HasPrefix(err.Error(), "limit: ") {
		t.Errorf("got %v for a NaN", err)
	}
}

func TestUnmarshalChangesOnlyWhatIsNamed(t *testing.T) {
	for text, change := range map[string]func(*settings){
		`null`:                        func(*settings) {},
		`{"wait": null}`:              func(*settings) {},
		`{"WAIT": "2m"}`:              func(s *settings) { s.Wait = 2 * time.Minute },
		`{"limit": null}`:             func(s *settings) { s.Limit = nil },
		`{"limit": 5, "list": [9]}`:   func(s *settings) { *s.Limit, s.List = 5, []int{9} },
		`{"serial": {"baud": 19200}}`: func(s *settings) { s.Serial.Baud = 19200 },
	} {
		original, want := sample(), sample()
		change(&want)
		got := original
		err := textjson.Unmarshal([]byte(text), &got)
		if diff := cmp.Diff(want, got) + cmp.Diff(sample(), original); err != nil || diff != "" {
			t.Errorf("%s: error %v, (-want +got):\n%s", text, err, diff)
		}
	}
}

func TestBadJSONChangesNothing(t *testing.T) {
	for text, want := range map[string]string{
		`[1]`:                                    "want a JSON object",
		`{"limit": 5, "list": [9], "typo": 1}`:   `unknown key "typo"`,
		`{"Hidden": 1}`:                          `unknown key "Hidden"`,
		`{"wait": 5}`:                            `wait: 5 is not a duration such as "1.5s"`,
		`{"wait": "soon"}`:                       `wait: "soon" is not a duration`,
		`{"wait": "1s", "Wait": "2s"}`:           `"Wait" and "wait" are the same key`,
		`{"serial": {"baud": 1, "bauds": 1200}}`: `serial: json: unknown field "bauds"`,
	} {
		got := sample()
		err := textjson.Unmarshal([]byte(text), &got)
		if !errors.Is(err, modbus.ErrInvalid) || !strings.Contains(err.Error(), want) || !cmp.Equal(got, sample()) {
			t.Errorf("%s: got %+v, %v; want %s", text, got, err, want)
		}
	}
}
