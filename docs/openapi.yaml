openapi: 3.0.3
info:
  title: Caracal
  version: '1'
  description: |
    The routes that every host serves on its `--http` address.

    Answers may gain fields. A path that is no route gives 404 `no_route`, and a method that
    a route does not take 405 `method_not_allowed`. A query parameter that is unknown or
    repeated gives 400. Only after 504 may a failed write have been applied.

    Conditions are as in RFC 9110, section 13. Only a key has an ETag, so on other routes only `*`
    can match. Nothing has a date of modification, so conditions on dates are ignored.

    Bytes that are not UTF-8 come in a field whose name ends in `_base64`, instead of the plain one.
servers:
  - url: http://127.0.0.1:7480
security:
  - token: []
  - {}

paths:
  /v1/kv/{schema}/{key}:
    parameters:
      - {$ref: '#/components/parameters/Schema'}
      - {$ref: '#/components/parameters/Key'}
      - {$ref: '#/components/parameters/IfMatch'}
      - {$ref: '#/components/parameters/IfNoneMatch'}
      - {$ref: '#/components/parameters/Session'}
    get:
      operationId: get
      summary: Read a value
      responses:
        '200':
          description: The value. A schema with siblings gives a context instead of an ETag.
          headers:
            ETag: {$ref: '#/components/headers/ETag'}
            Caracal-Expires: {$ref: '#/components/headers/Caracal-Expires'}
            Caracal-Context: {$ref: '#/components/headers/Caracal-Context'}
            Caracal-Hops: {$ref: '#/components/headers/Caracal-Hops'}
            Caracal-Session: {$ref: '#/components/headers/Caracal-Session'}
          content:
            application/octet-stream:
              schema: {type: string, format: binary}
        '300':
          description: The key has several concurrent values.
          headers:
            Caracal-Expires: {$ref: '#/components/headers/Caracal-Expires'}
            Caracal-Context: {$ref: '#/components/headers/Caracal-Context'}
            Caracal-Hops: {$ref: '#/components/headers/Caracal-Hops'}
            Caracal-Session: {$ref: '#/components/headers/Caracal-Session'}
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Record'}
        '304':
          description: If-None-Match names the version, or is `*`.
          headers:
            Caracal-Context: {$ref: '#/components/headers/Caracal-Context'}
            ETag: {$ref: '#/components/headers/ETag'}
            Caracal-Expires: {$ref: '#/components/headers/Caracal-Expires'}
            Caracal-Hops: {$ref: '#/components/headers/Caracal-Hops'}
            Caracal-Session: {$ref: '#/components/headers/Caracal-Session'}
        '400': {$ref: '#/components/responses/Invalid'}
        '401': {$ref: '#/components/responses/Unauthenticated'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '404': {$ref: '#/components/responses/NotFound'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
        '413': {$ref: '#/components/responses/TooLarge'}
        '429': {$ref: '#/components/responses/Overloaded'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
    head:
      operationId: getHead
      summary: As GET, without the body
      responses:
        '200':
          description: There is a record.
          headers:
            ETag: {$ref: '#/components/headers/ETag'}
            Caracal-Expires: {$ref: '#/components/headers/Caracal-Expires'}
            Caracal-Context: {$ref: '#/components/headers/Caracal-Context'}
            Caracal-Hops: {$ref: '#/components/headers/Caracal-Hops'}
            Caracal-Session: {$ref: '#/components/headers/Caracal-Session'}
        default: {$ref: '#/components/responses/HeadOther'}
    put:
      operationId: put
      summary: Store a value
      parameters:
        - {$ref: '#/components/parameters/TTL'}
        - {$ref: '#/components/parameters/IdempotencyKey'}
        - {$ref: '#/components/parameters/Context'}
      requestBody:
        description: The value, of up to 8 MiB. Its content type is ignored.
        content:
          application/octet-stream:
            schema: {type: string, format: binary}
      responses:
        '200':
          description: It is stored.
          headers:
            ETag: {$ref: '#/components/headers/ETag'}
            Caracal-Hops: {$ref: '#/components/headers/Caracal-Hops'}
            Caracal-Session: {$ref: '#/components/headers/Caracal-Session'}
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Written'}
        '400': {$ref: '#/components/responses/Invalid'}
        '401': {$ref: '#/components/responses/Unauthenticated'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '404': {$ref: '#/components/responses/NotFound'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
        '413': {$ref: '#/components/responses/TooLarge'}
        '429': {$ref: '#/components/responses/Overloaded'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/OutcomeUnknown'}
        '507': {$ref: '#/components/responses/DiskFull'}
    delete:
      operationId: delete
      summary: Delete a record
      parameters:
        - {$ref: '#/components/parameters/IdempotencyKey'}
        - {$ref: '#/components/parameters/Context'}
      responses:
        '204':
          description: There is no record now, whether or not there was one.
          headers:
            Caracal-Hops: {$ref: '#/components/headers/Caracal-Hops'}
            Caracal-Session: {$ref: '#/components/headers/Caracal-Session'}
        '400': {$ref: '#/components/responses/Invalid'}
        '401': {$ref: '#/components/responses/Unauthenticated'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '404': {$ref: '#/components/responses/NotFound'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
        '413': {$ref: '#/components/responses/TooLarge'}
        '429': {$ref: '#/components/responses/Overloaded'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/OutcomeUnknown'}
        '507': {$ref: '#/components/responses/DiskFull'}

  /v1/incr/{schema}/{key}:
    parameters:
      - {$ref: '#/components/parameters/Schema'}
      - {$ref: '#/components/parameters/Key'}
      - {$ref: '#/components/parameters/IfMatch'}
      - {$ref: '#/components/parameters/IfNoneMatch'}
      - {$ref: '#/components/parameters/Session'}
    post:
      operationId: incr
      summary: Add to a decimal number
      description: A request body that is not empty gives 400.
      parameters:
        - name: by
          in: query
          description: What to add. A missing record counts as 0.
          schema: {type: integer, format: int64, default: 1}
        - {$ref: '#/components/parameters/TTL'}
        - {$ref: '#/components/parameters/IdempotencyKey'}
      responses:
        '200':
          description: The new number.
          headers:
            Caracal-Hops: {$ref: '#/components/headers/Caracal-Hops'}
            Caracal-Session: {$ref: '#/components/headers/Caracal-Session'}
          content:
            text/plain:
              schema: {type: string, pattern: '^-?[0-9]+$'}
        '400': {$ref: '#/components/responses/Invalid'}
        '401': {$ref: '#/components/responses/Unauthenticated'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '404': {$ref: '#/components/responses/NotFound'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
        '413': {$ref: '#/components/responses/TooLarge'}
        '429': {$ref: '#/components/responses/Overloaded'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/OutcomeUnknown'}
        '507': {$ref: '#/components/responses/DiskFull'}

  /v1/scan/{schema}:
    parameters:
      - {$ref: '#/components/parameters/Schema'}
      - {$ref: '#/components/parameters/Prefix'}
      - {$ref: '#/components/parameters/Start'}
      - {$ref: '#/components/parameters/End'}
      - name: limit
        in: query
        description: The most records in the page.
        schema: {type: integer, minimum: 1, maximum: 10000, default: 1000}
      - name: reverse
        in: query
        description: Begin at the last key.
        schema: {type: boolean, default: false}
      - name: keys_only
        in: query
        description: Leave out the values.
        schema: {type: boolean, default: false}
      - name: cursor
        in: query
        description: From the page before, with the same schema, range and direction.
        schema: {type: string}
      - {$ref: '#/components/parameters/Session'}
    get:
      operationId: scan
      summary: Read a page of records, in order of key
      responses:
        '200':
          description: A page. It also ends at about 4 MiB.
          headers:
            Caracal-Hops: {$ref: '#/components/headers/Caracal-Hops'}
            Caracal-Session: {$ref: '#/components/headers/Caracal-Session'}
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Page'}
        '304': {$ref: '#/components/responses/NotModified'}
        '400': {$ref: '#/components/responses/Invalid'}
        '401': {$ref: '#/components/responses/Unauthenticated'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '404': {$ref: '#/components/responses/NotFound'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
        '413': {$ref: '#/components/responses/TooLarge'}
        '429': {$ref: '#/components/responses/Overloaded'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
    head:
      operationId: scanHead
      summary: As GET, without the body
      responses:
        '200': {$ref: '#/components/responses/Head'}
        default: {$ref: '#/components/responses/HeadOther'}

  /v1/txn/{schema}:
    parameters:
      - {$ref: '#/components/parameters/Schema'}
    post:
      operationId: txn
      summary: Run a transaction on a raft schema
      parameters:
        - {$ref: '#/components/parameters/IdempotencyKey'}
        - {$ref: '#/components/parameters/Session'}
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: '#/components/schemas/Txn'}
      responses:
        '200':
          description: One of the branches has run.
          headers:
            Caracal-Hops: {$ref: '#/components/headers/Caracal-Hops'}
            Caracal-Session: {$ref: '#/components/headers/Caracal-Session'}
          content:
            application/json:
              schema: {$ref: '#/components/schemas/TxnResult'}
        '400': {$ref: '#/components/responses/Invalid'}
        '401': {$ref: '#/components/responses/Unauthenticated'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '404': {$ref: '#/components/responses/NotFound'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
        '413': {$ref: '#/components/responses/TooLarge'}
        '429': {$ref: '#/components/responses/Overloaded'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/OutcomeUnknown'}
        '507': {$ref: '#/components/responses/DiskFull'}

  /v1/watch/{schema}:
    parameters:
      - {$ref: '#/components/parameters/Schema'}
      - name: key
        in: query
        description: One key, instead of a prefix or a range.
        schema: {type: string}
      - {$ref: '#/components/parameters/Prefix'}
      - {$ref: '#/components/parameters/Start'}
      - {$ref: '#/components/parameters/End'}
      - name: contents
        in: query
        description: Begin with the records that are there.
        schema: {type: boolean, default: false}
      - name: cursor
        in: query
        description: Go on after the event that had it.
        schema: {type: string}
      - name: Last-Event-ID
        in: header
        description: Overrides cursor.
        schema: {type: string}
    get:
      operationId: watch
      summary: Follow the changes to keys of a raft schema
      responses:
        '200':
          description: >-
            Server-sent events. Each has a cursor as its `id` and an Event as its `data`. A failure
            comes as `event: error` with an Error, and ends the stream. A request that accepts only
            `text/event-stream`, or has a Last-Event-ID, gets such a stream in place of 429 and 5xx
            too, so that an EventSource reconnects.
          headers:
            Caracal-Hops: {$ref: '#/components/headers/Caracal-Hops'}
          content:
            text/event-stream:
              schema: {type: string}
        '304': {$ref: '#/components/responses/NotModified'}
        '400': {$ref: '#/components/responses/Invalid'}
        '401': {$ref: '#/components/responses/Unauthenticated'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '404': {$ref: '#/components/responses/NotFound'}
        '410': {$ref: '#/components/responses/CursorExpired'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
        '413': {$ref: '#/components/responses/TooLarge'}
        '429': {$ref: '#/components/responses/Overloaded'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
    head:
      operationId: watchHead
      summary: As GET, without the body
      responses:
        '200': {$ref: '#/components/responses/Head'}
        default: {$ref: '#/components/responses/HeadOther'}

  /v1/status:
    get:
      operationId: status
      summary: Report the cluster's health and its hosts
      responses:
        '200':
          description: The status, also of a cluster that is not healthy.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Status'}
        '304': {$ref: '#/components/responses/NotModified'}
        '400': {$ref: '#/components/responses/Invalid'}
        '401': {$ref: '#/components/responses/Unauthenticated'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
        '429': {$ref: '#/components/responses/Overloaded'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
    head:
      operationId: statusHead
      summary: As GET, without the body
      responses:
        '200': {$ref: '#/components/responses/Head'}
        default: {$ref: '#/components/responses/HeadOther'}

  /v1/schemas:
    get:
      operationId: schemas
      summary: List the schemas that the token may read
      responses:
        '200':
          description: The schemas.
          content:
            application/json:
              schema: {type: array, items: {$ref: '#/components/schemas/Schema'}}
        '304': {$ref: '#/components/responses/NotModified'}
        '400': {$ref: '#/components/responses/Invalid'}
        '401': {$ref: '#/components/responses/Unauthenticated'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
        '429': {$ref: '#/components/responses/Overloaded'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
    head:
      operationId: schemasHead
      summary: As GET, without the body
      responses:
        '200': {$ref: '#/components/responses/Head'}
        default: {$ref: '#/components/responses/HeadOther'}

  /v1/partitions:
    parameters:
      - name: schema
        in: query
        description: One schema, instead of all that the token may read.
        schema: {type: string}
    get:
      operationId: partitions
      summary: List partitions
      responses:
        '200':
          description: Each schema's partitions, in order of key.
          content:
            application/json:
              schema: {type: array, items: {$ref: '#/components/schemas/Partition'}}
        '304': {$ref: '#/components/responses/NotModified'}
        '400': {$ref: '#/components/responses/Invalid'}
        '401': {$ref: '#/components/responses/Unauthenticated'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '404': {$ref: '#/components/responses/NotFound'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
        '429': {$ref: '#/components/responses/Overloaded'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
    head:
      operationId: partitionsHead
      summary: As GET, without the body
      responses:
        '200': {$ref: '#/components/responses/Head'}
        default: {$ref: '#/components/responses/HeadOther'}

  /v1/balance:
    get:
      operationId: balance
      summary: Report how even the cluster is
      description: For admins.
      responses:
        '200':
          description: The balance.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Balance'}
        '304': {$ref: '#/components/responses/NotModified'}
        '400': {$ref: '#/components/responses/Invalid'}
        '401': {$ref: '#/components/responses/Unauthenticated'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
        '429': {$ref: '#/components/responses/Overloaded'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
    head:
      operationId: balanceHead
      summary: As GET, without the body
      responses:
        '200': {$ref: '#/components/responses/Head'}
        default: {$ref: '#/components/responses/HeadOther'}

  /v1/decisions:
    parameters:
      - name: limit
        in: query
        description: The most decisions to list.
        schema: {type: integer, minimum: 1, maximum: 1000, default: 50}
    get:
      operationId: decisions
      summary: List the last changes to the cluster, with their reasons
      description: For admins.
      responses:
        '200':
          description: The decisions, the oldest first.
          content:
            application/json:
              schema: {type: array, items: {$ref: '#/components/schemas/Decision'}}
        '304': {$ref: '#/components/responses/NotModified'}
        '400': {$ref: '#/components/responses/Invalid'}
        '401': {$ref: '#/components/responses/Unauthenticated'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
        '429': {$ref: '#/components/responses/Overloaded'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
    head:
      operationId: decisionsHead
      summary: As GET, without the body
      responses:
        '200': {$ref: '#/components/responses/Head'}
        default: {$ref: '#/components/responses/HeadOther'}

  /v1/rights:
    get:
      operationId: rights
      summary: Say what the token allows
      responses:
        '200':
          description: The rights. Without certificates everyone is an admin.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Rights'}
        '304': {$ref: '#/components/responses/NotModified'}
        '400': {$ref: '#/components/responses/Invalid'}
        '401': {$ref: '#/components/responses/Unauthenticated'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
        '429': {$ref: '#/components/responses/Overloaded'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
    head:
      operationId: rightsHead
      summary: As GET, without the body
      responses:
        '200': {$ref: '#/components/responses/Head'}
        default: {$ref: '#/components/responses/HeadOther'}

  /metrics:
    get:
      operationId: metrics
      summary: Report this host's metrics
      responses:
        '200':
          description: The metrics, in Prometheus's format.
          content:
            text/plain:
              schema: {type: string}
        '304': {$ref: '#/components/responses/NotModified'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
        '503':
          description: The host is not a member yet or, in text, is serving too many scrapes.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Error'}
            text/plain:
              schema: {type: string}
        '400': {$ref: '#/components/responses/Invalid'}
        '401': {$ref: '#/components/responses/Unauthenticated'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '429': {$ref: '#/components/responses/Overloaded'}
    head:
      operationId: metricsHead
      summary: As GET, without the body
      responses:
        '200': {$ref: '#/components/responses/Head'}
        default: {$ref: '#/components/responses/HeadOther'}

  /debug/pprof/{profile}:
    parameters:
      - name: profile
        in: path
        required: true
        description: '`profile` for the CPU, or one of the Go runtime, such as `heap`, `allocs` or `goroutine`.'
        schema: {type: string}
      - name: seconds
        in: query
        description: For how long to profile the CPU. The others refuse it.
        schema: {type: integer, minimum: 1, maximum: 300, default: 30}
      - name: debug
        in: query
        description: Other than 0, gives a profile of the runtime as text.
        schema: {type: integer, default: 0}
    get:
      operationId: profile
      summary: Profile this host
      description: For admins.
      responses:
        '200':
          description: The profile, for `go tool pprof`.
          content:
            application/octet-stream:
              schema: {type: string, format: binary}
            text/plain:
              schema: {type: string}
        '304': {$ref: '#/components/responses/NotModified'}
        '400': {$ref: '#/components/responses/Invalid'}
        '401': {$ref: '#/components/responses/Unauthenticated'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '404': {$ref: '#/components/responses/NotFound'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
        '429': {$ref: '#/components/responses/Overloaded'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
    head:
      operationId: profileHead
      summary: As GET, without the body
      responses:
        '200': {$ref: '#/components/responses/Head'}
        default: {$ref: '#/components/responses/HeadOther'}

  /healthz:
    get:
      operationId: health
      summary: Say that the process runs
      security: []
      responses:
        '200':
          description: It does.
          content:
            text/plain:
              schema: {type: string}
        '304': {$ref: '#/components/responses/NotModified'}
        '400': {$ref: '#/components/responses/Invalid'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
    head:
      operationId: healthHead
      summary: As GET, without the body
      security: []
      responses:
        '200': {$ref: '#/components/responses/Head'}
        default: {$ref: '#/components/responses/HeadOther'}

  /readyz:
    get:
      operationId: ready
      summary: Say whether another host may be stopped
      security: []
      responses:
        '200':
          description: The host has caught up, and since its start has seen every partition with all its replicas.
          content:
            text/plain:
              schema: {type: string}
        '304': {$ref: '#/components/responses/NotModified'}
        '400': {$ref: '#/components/responses/Invalid'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
        '503': {$ref: '#/components/responses/Unavailable'}
    head:
      operationId: readyHead
      summary: As GET, without the body
      security: []
      responses:
        '200': {$ref: '#/components/responses/Head'}
        default: {$ref: '#/components/responses/HeadOther'}

  /:
    get:
      operationId: console
      summary: Open the console
      security: []
      responses:
        '200':
          description: Its page.
          content:
            text/html:
              schema: {type: string}
        '304': {$ref: '#/components/responses/NotModified'}
        '400': {$ref: '#/components/responses/Invalid'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
    head:
      operationId: consoleHead
      summary: As GET, without the body
      security: []
      responses:
        '200': {$ref: '#/components/responses/Head'}
        default: {$ref: '#/components/responses/HeadOther'}

  /console/{file}:
    parameters:
      - name: file
        in: path
        required: true
        description: The names may change with any release.
        schema: {type: string}
    get:
      operationId: consoleFile
      summary: Load one of the console's files
      security: []
      responses:
        '200':
          description: The file.
          content:
            text/javascript:
              schema: {type: string}
            text/css:
              schema: {type: string}
            image/svg+xml:
              schema: {type: string}
        '304': {$ref: '#/components/responses/NotModified'}
        '400': {$ref: '#/components/responses/Invalid'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '404': {$ref: '#/components/responses/NotFound'}
        '412': {$ref: '#/components/responses/ConditionFailed'}
    head:
      operationId: consoleFileHead
      summary: As GET, without the body
      security: []
      responses:
        '200': {$ref: '#/components/responses/Head'}
        default: {$ref: '#/components/responses/HeadOther'}

components:
  securitySchemes:
    token:
      type: http
      scheme: bearer
      description: From `caracal token create`. Only a host with certificates asks for one.

  parameters:
    Schema:
      name: schema
      in: path
      required: true
      schema: {type: string}
    Key:
      name: key
      in: path
      required: true
      description: >-
        Up to 8 KiB of any bytes. It is the rest of the path, percent-decoded once and never
        cleaned, so it may have slashes or be empty. A client that resolves `.` and `..` in
        paths can reach such keys through a scan or a transaction.
      schema: {type: string}
    Prefix:
      name: prefix
      in: query
      description: Only keys that begin so. It excludes start and end.
      schema: {type: string}
    Start:
      name: start
      in: query
      description: The first key of the range.
      schema: {type: string}
    End:
      name: end
      in: query
      description: The key after the range. Empty is no bound.
      schema: {type: string}
    TTL:
      name: ttl
      in: query
      description: How long the record lasts.
      schema: {$ref: '#/components/schemas/Duration'}
    IfMatch:
      name: If-Match
      in: header
      description: Only if the record has one of these ETags or, with `*`, exists. A weak tag matches nothing.
      schema: {type: string}
    IfNoneMatch:
      name: If-None-Match
      in: header
      description: Only if the record has none of these ETags or, with `*`, does not exist. Otherwise a read gives 304, and a write 412.
      schema: {type: string}
    IdempotencyKey:
      name: Idempotency-Key
      in: header
      description: For ten minutes, the same write with the same text does nothing and gets the first answer.
      schema: {type: string, minLength: 1}
    Session:
      name: Caracal-Session
      in: header
      description: For a chain schema, `new`, and from then on that of the last answer.
      schema: {type: string}
    Context:
      name: Caracal-Context
      in: header
      description: That of a read, whose siblings the write replaces.
      schema: {type: string, format: byte}

  headers:
    ETag:
      description: The record's version, in quotes.
      schema: {type: string, pattern: '^"[0-9]+"$'}
    Caracal-Expires:
      description: When the record expires, if it does.
      schema: {type: string, format: date-time}
    Caracal-Context:
      description: For a write that is to replace these values.
      schema: {type: string, format: byte}
    Caracal-Session:
      description: For the next request, if this one had a session.
      schema: {type: string}
    Caracal-Hops:
      description: How many hosts a request for data visited, this one included.
      schema: {type: integer, minimum: 1}
    Retry-After:
      description: Seconds to wait before the next try.
      schema: {type: integer}

  responses:
    Head:
      description: The headers that GET would give.
      headers:
        Caracal-Hops: {$ref: '#/components/headers/Caracal-Hops'}
        Caracal-Session: {$ref: '#/components/headers/Caracal-Session'}
    HeadOther:
      description: Any other status of GET, with its headers.
    Invalid:
      description: '`invalid`: a parameter, a header or the body is wrong, or the schema cannot do that.'
      content:
        application/json:
          schema: {$ref: '#/components/schemas/Error'}
    Unauthenticated:
      description: '`unauthenticated`: the token is missing, wrong or revoked.'
      content:
        application/json:
          schema: {$ref: '#/components/schemas/Error'}
    Forbidden:
      description: '`forbidden`: the token does not allow it or, without certificates, the request is from another origin.'
      content:
        application/json:
          schema: {$ref: '#/components/schemas/Error'}
    NotFound:
      description: '`not_found`, `no_schema` or `no_route`.'
      content:
        application/json:
          schema: {$ref: '#/components/schemas/Error'}
    CursorExpired:
      description: '`cursor_expired`: start again, with the contents.'
      content:
        application/json:
          schema: {$ref: '#/components/schemas/Error'}
    NotModified:
      description: If-None-Match is `*`.
      headers:
        Caracal-Hops: {$ref: '#/components/headers/Caracal-Hops'}
    ConditionFailed:
      description: '`condition_failed`: If-Match or If-None-Match does not hold.'
      content:
        application/json:
          schema: {$ref: '#/components/schemas/Error'}
    TooLarge:
      description: '`too_large`: a key, a value or a transaction is over its limit.'
      content:
        application/json:
          schema: {$ref: '#/components/schemas/Error'}
    Overloaded:
      description: '`overloaded`: a host has no room for the request.'
      headers:
        Retry-After: {$ref: '#/components/headers/Retry-After'}
      content:
        application/json:
          schema: {$ref: '#/components/schemas/Error'}
    Internal:
      description: '`internal`: the host failed, and has logged why.'
      content:
        application/json:
          schema: {$ref: '#/components/schemas/Error'}
    Unavailable:
      description: '`unavailable`: nothing could serve the request within 10 s.'
      headers:
        Retry-After: {$ref: '#/components/headers/Retry-After'}
      content:
        application/json:
          schema: {$ref: '#/components/schemas/Error'}
    OutcomeUnknown:
      description: '`outcome_unknown`: with `raft`, send the write again with the same Idempotency-Key.'
      content:
        application/json:
          schema: {$ref: '#/components/schemas/Error'}
    DiskFull:
      description: '`disk_full`: a host of the partition has no room.'
      content:
        application/json:
          schema: {$ref: '#/components/schemas/Error'}

  schemas:
    Version:
      description: A decimal string, because JavaScript's numbers cannot hold 64 bits.
      type: string
      pattern: '^[0-9]{1,20}$'
    Duration:
      description: Numbers with units from `ns` to `h`, above zero in all.
      type: string
      example: 1h30m
    Error:
      type: object
      required: [error]
      properties:
        error:
          type: object
          required: [code, message]
          properties:
            code:
              type: string
              x-extensible-enum: [invalid, unauthenticated, forbidden, not_found, no_schema, no_route, method_not_allowed, cursor_expired,
                condition_failed, too_large, overloaded, internal, unavailable, outcome_unknown, disk_full]
            message: {type: string, description: 'For people, and its wording may change.'}
    Written:
      type: object
      required: [version]
      properties:
        version: {$ref: '#/components/schemas/Version'}
    Record:
      type: object
      required: [version]
      properties:
        key: {type: string}
        key_base64: {type: string, format: byte}
        value: {type: string}
        value_base64: {type: string, format: byte}
        version: {$ref: '#/components/schemas/Version'}
        expires: {type: string, format: date-time}
        siblings:
          description: The key's other concurrent values.
          type: array
          items:
            type: object
            properties:
              value: {type: string}
              value_base64: {type: string, format: byte}
              expires: {type: string, format: date-time}
        context: {type: string, format: byte}
    Page:
      type: object
      required: [records]
      properties:
        records: {type: array, items: {$ref: '#/components/schemas/Record'}}
        cursor: {type: string, description: The last page has none.}
    Event:
      type: object
      required: [type, cursor]
      properties:
        type: {type: string, description: '`put`, `delete`, `expire`, `ready` or `progress`. Ignore any other.'}
        key: {type: string}
        key_base64: {type: string, format: byte}
        value: {type: string}
        value_base64: {type: string, format: byte}
        version: {$ref: '#/components/schemas/Version'}
        expires: {type: string, format: date-time}
        coalesced: {type: boolean, description: Earlier changes to the key may have been left out.}
        cursor: {type: string}
    Txn:
      description: At most 10,000 conditions and operations in all, with 16 MiB of keys and values.
      type: object
      additionalProperties: false
      properties:
        if: {type: array, items: {$ref: '#/components/schemas/Condition'}}
        then: {type: array, items: {$ref: '#/components/schemas/Operation'}}
        else: {type: array, items: {$ref: '#/components/schemas/Operation'}}
    Condition:
      description: A key, with the version or the value that it must have, or whether it must be absent.
      type: object
      additionalProperties: false
      oneOf: [{required: [key]}, {required: [key_base64]}]
      properties:
        key: {type: string}
        key_base64: {type: string, format: byte}
        value: {type: string}
        value_base64: {type: string, format: byte}
        version: {$ref: '#/components/schemas/Version'}
        absent: {type: boolean}
    Operation:
      description: Only a put has a value, and only an incr has by. Both may have ttl or expires.
      type: object
      additionalProperties: false
      required: [op]
      oneOf: [{required: [key]}, {required: [key_base64]}]
      properties:
        op: {type: string, enum: [get, put, delete, incr]}
        key: {type: string}
        key_base64: {type: string, format: byte}
        value: {type: string}
        value_base64: {type: string, format: byte}
        by:
          description: 1 if left out.
          oneOf: [{type: integer, format: int64}, {type: string, pattern: '^-?[0-9]+$'}]
        ttl: {$ref: '#/components/schemas/Duration'}
        expires: {type: string, format: date-time, description: 'A space for the T, and an offset such as +0100, are taken too. The zone is needed.'}
    TxnResult:
      type: object
      required: [succeeded, results]
      properties:
        succeeded: {type: boolean, description: 'The conditions held, so `then` ran.'}
        results:
          description: One for each operation that ran. Null is no record.
          type: array
          items: {nullable: true, allOf: [{$ref: '#/components/schemas/Record'}]}
    Status:
      type: object
      required: [cluster, healthy, lut_version, partitions, under_replicated, unavailable, pending_plans, hosts]
      properties:
        cluster: {type: string}
        healthy: {type: boolean, description: 'Every partition serves, and has all the replicas that the hosts allow.'}
        lut_version: {type: integer, format: int64}
        partitions: {type: integer}
        under_replicated: {type: integer}
        unavailable: {type: integer}
        pending_plans: {type: integer}
        hosts: {type: array, items: {$ref: '#/components/schemas/Host'}}
        resumed: {type: array, items: {$ref: '#/components/schemas/Resumption'}}
        level: {type: integer, description: Decides which formats the hosts store and send.}
    Host:
      type: object
      required: [id, address, zone, state, vnodes, leaders, bytes, memory_bytes, memory_cap_bytes]
      properties:
        id: {type: integer, format: int64}
        address: {type: string}
        zone: {type: string}
        state: {type: string, x-extensible-enum: [up, down, dead, full, draining, drained]}
        vnodes: {type: integer}
        leaders: {type: integer}
        bytes: {type: integer, format: int64}
        memory_bytes: {type: integer, format: int64}
        memory_cap_bytes: {type: integer, format: int64}
        build: {type: string, description: The host's program. Left out while the host does not answer.}
        highest_level: {type: integer, description: The highest level that its build can run. Left out with build.}
    Resumption:
      description: Partitions of a schema in memory went on after a majority of their replicas had restarted.
      type: object
      required: [schema, time, from_survivor, empty]
      properties:
        schema: {type: string}
        time: {type: string, format: date-time}
        from_survivor: {type: integer, description: Those that may lack their last writes.}
        empty: {type: integer, description: Those that have lost all.}
    Schema:
      type: object
      required: [name, replication, replicas, store, partitions]
      properties:
        name: {type: string}
        replication: {type: string, x-extensible-enum: [raft, abd, async, chain]}
        read_quorum: {type: integer}
        write_quorum: {type: integer}
        conflicts: {type: string, x-extensible-enum: [last-writer, siblings]}
        acks: {type: integer}
        replicas: {type: integer}
        store: {type: string, x-extensible-enum: [disk, memory]}
        partitions: {type: integer}
        restored_from: {type: string}
    Partition:
      type: object
      required: [schema, hosts, leader, bytes, ops_per_second]
      properties:
        schema: {type: string}
        start: {type: string}
        start_base64: {type: string, format: byte}
        end: {type: string, description: Empty for a schema's last partition.}
        end_base64: {type: string, format: byte}
        hosts: {type: array, items: {type: integer, format: int64}}
        leader: {type: integer, format: int64, description: 0 while there is none.}
        bytes: {type: integer, format: int64}
        ops_per_second: {type: number}
        pinned: {type: boolean, description: 'A user chose its first key, so the balancer keeps that.'}
    Balance:
      type: object
      required: [paused, disk_imbalance, load_imbalance, running]
      properties:
        paused: {type: boolean}
        disk_imbalance: {type: number, description: The fullest host's utilisation over the mean. 1 is even.}
        load_imbalance: {type: number, description: The same of the busiest host.}
        running: {type: array, items: {$ref: '#/components/schemas/Decision'}}
    Decision:
      type: object
      required: [id, time, action, reason, state]
      properties:
        id: {type: integer, format: int64}
        time: {type: string, format: date-time}
        action: {type: string, description: 'For people, and its wording may change.'}
        reason: {type: string}
        state: {type: string, x-extensible-enum: [running, done, abandoned]}
    Rights:
      type: object
      required: [admin]
      properties:
        admin: {type: boolean}
        read: {type: array, items: {type: string}}
        write: {type: array, items: {type: string}}
