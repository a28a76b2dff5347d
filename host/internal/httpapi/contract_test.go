package httpapi_test

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
)

var placeholder = regexp.MustCompile(`\{(\w+)\}`)

func init() {
	for _, text := range []string{"text/html", "text/css", "text/javascript", "image/svg+xml", "text/event-stream"} {
		openapi3filter.RegisterBodyDecoder(text, openapi3filter.PlainBodyDecoder)
	}
}

// contract is docs/openapi.yaml, and what has been checked against it.
type contract struct {
	*openapi3.T
	// succeeded has the ids of the operations that have given a status under 300.
	succeeded map[string]bool
}

func loadContract(t *testing.T) *contract {
	t.Helper()
	text, err := os.ReadFile("../../../docs/openapi.yaml")
	if err != nil {
		t.Fatal(err)
	}
	// Later releases may add to these lists. This one keeps to them.
	file, err := openapi3.NewLoader().LoadFromData(bytes.ReplaceAll(text, []byte("x-extensible-enum:"), []byte("enum:")))
	if err == nil {
		err = file.Validate(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	for _, schema := range file.Components.Schemas {
		closeObjects(schema.Value)
	}
	return &contract{file, map[string]bool{}}
}

// closeObjects makes a field that the file lacks an error. The file itself allows more
// fields, so that a client made from it works with later releases.
func closeObjects(schema *openapi3.Schema) {
	if schema.Items != nil {
		closeObjects(schema.Items.Value)
	}
	for _, property := range schema.Properties {
		schema.AdditionalProperties.Has = new(false)
		closeObjects(property.Value)
	}
}

// find stands in for the library's routers, to which a key cannot have a slash or be empty.
func (c *contract) find(r *http.Request) (*openapi3filter.RequestValidationInput, error) {
	for path, item := range c.Paths.Map() {
		form := regexp.MustCompile("^" + placeholder.ReplaceAllString(path, `(?P<$1>.*?)`) + "$")
		parts, operation := form.FindStringSubmatch(r.URL.EscapedPath()), item.GetOperation(r.Method)
		if parts == nil || operation == nil {
			continue
		}
		input := &openapi3filter.RequestValidationInput{
			Request: r, PathParams: map[string]string{}, Route: &routers.Route{Spec: c.T, Path: path, PathItem: item, Method: r.Method, Operation: operation},
			Options: &openapi3filter.Options{IncludeResponseStatus: true, SkipSettingDefaults: true, AuthenticationFunc: openapi3filter.NoopAuthenticationFunc},
		}
		for i, name := range form.SubexpNames() {
			input.PathParams[name] = parts[i]
		}
		return input, nil
	}
	return nil, errors.New("the file has no such operation")
}

// checkAnswer adds what the library leaves out: the statuses of HEAD, 304, and headers that the file lacks.
func (c *contract) checkAnswer(input *openapi3filter.RequestValidationInput, a answer) error {
	operation := input.Route.Operation
	documented := operation.Responses.Status(a.status)
	if documented == nil && input.Request.Method == http.MethodHead {
		documented = input.Route.PathItem.Get.Responses.Status(a.status)
	}
	if documented == nil {
		return fmt.Errorf("the file lacks status %d", a.status)
	}
	if a.status >= http.StatusBadRequest && a.body != "" {
		var failure struct{ Error struct{ Code string } }
		_ = json.Unmarshal([]byte(a.body), &failure)
		if !strings.Contains(*documented.Value.Description, "`"+failure.Error.Code+"`") {
			return fmt.Errorf("the file lacks the code %q for status %d", failure.Error.Code, a.status)
		}
	}
	for name := range a.header {
		name = strings.Replace(name, "Etag", "ETag", 1)
		if own := name == "ETag" || strings.HasPrefix(name, "Caracal-"); own && a.status < http.StatusBadRequest && documented.Value.Headers[name] == nil {
			return fmt.Errorf("the file lacks the header %s", name)
		}
	}
	if a.status < http.StatusMultipleChoices {
		c.succeeded[operation.OperationID] = true
	}
	return openapi3filter.ValidateResponse(input.Request.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: input, Status: a.status, Header: a.header, Body: io.NopCloser(strings.NewReader(a.body)), Options: input.Options,
	})
}

// readEvents checks a watch's events up to the one that says it is ready, and returns them.
func (c *contract) readEvents(stream io.Reader) (text string, _ error) {
	for lines := bufio.NewScanner(stream); lines.Scan(); {
		text += lines.Text() + "\n"
		data, found := strings.CutPrefix(lines.Text(), "data: ")
		if !found {
			continue
		}
		event, err := openapi3filter.JSONBodyDecoder(strings.NewReader(data), nil, nil, nil)
		if err == nil {
			err = c.Components.Schemas["Event"].Value.VisitJSON(event)
		}
		if err != nil || strings.Contains(data, `"type":"ready"`) {
			return text, err
		}
	}
	return text, io.ErrUnexpectedEOF
}

// party makes requests of one server, and checks both them and their answers.
type party struct {
	*gateway
	*contract
}

// valid sends a request that the file allows, and invalid one that it does not.
func (p party) valid(request, body string, headers ...string) answer {
	p.t.Helper()
	return p.exchange(true, request, body, headers)
}

func (p party) invalid(request, body string, headers ...string) {
	p.t.Helper()
	p.exchange(false, request, body, headers).fails(http.StatusBadRequest, "invalid")
}

func (p party) exchange(allowed bool, request, body string, headers []string) answer {
	p.t.Helper()
	check := func(err error) {
		p.t.Helper()
		if err != nil {
			p.t.Fatalf("%.100s: %.1000v", request, err)
		}
	}
	method, target, _ := strings.Cut(request, " ")
	r, err := http.NewRequestWithContext(p.t.Context(), method, p.base+target, strings.NewReader(body))
	check(err)
	r.Header.Set("Content-Type", "application/json")
	if method == http.MethodPut {
		r.Header.Set("Content-Type", "application/octet-stream")
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Set(name, value)
	}
	input, err := p.find(r)
	check(err)
	if err := openapi3filter.ValidateRequest(r.Context(), input); allowed {
		check(err)
	} else if err == nil {
		p.t.Errorf("the file allows %.100s %s", request, body)
	}

	response, err := p.http.Do(r)
	check(err)
	defer func() { _ = response.Body.Close() }()
	if response.Header.Get("Content-Type") == "text/event-stream" && method != http.MethodHead {
		events, err := p.readEvents(response.Body)
		check(errors.Join(err, response.Body.Close()))
		response.Body = io.NopCloser(strings.NewReader(events))
	}
	a := readAnswer(p.t, request, response)
	check(p.checkAnswer(input, a))
	return a
}
