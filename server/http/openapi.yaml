# Served as JSON at /v1/openapi.json, with the version filled in. Tests hold it against the table in
# routes.c, and against real answers.
openapi: 3.1.0
info:
  title: tombship
  version: unknown
  description: >-
    Records, administration and metrics. In a cluster, any node serves any key, and passes orders on
    to the other members. `x-roles` lists the roles, any one of which lets a user call an operation;
    a node without users asks for no login. Integers have up to 64 bits. A time is in nanoseconds of
    Unix time, except for `expires_at`.
servers: [{url: /}]
security: [{password: []}, {certificate: []}, {}]

components:
  securitySchemes:
    password: {type: http, scheme: basic}
    certificate: {type: mutualTLS}

  parameters:
    namespace: &namespace {name: namespace, in: path, required: true, schema: {type: string}}
    name: &name {name: name, in: path, required: true, schema: {type: string}}
    key: &key
      name: key
      in: path
      required: true
      description: Any bytes, up to 4 KiB, percent-encoded.
      schema: {type: string}
    durable: &durable
      name: durable
      in: query
      description: Whether a delete leaves a tombstone. By default, as the namespace says.
      schema: {type: boolean}
    set: &set
      name: set
      in: query
      description: Only the keys that have this text before their first colon.
      schema: {type: string}
    ifMatch: &if-match
      name: If-Match
      in: header
      description: Only if the record has one of these ETags or generations. With *, if it exists.
      schema: {type: string}
    ifNoneMatch: &if-none-match
      name: If-None-Match
      in: header
      description: Only if the record has none of them. With *, if it does not exist.
      schema: {type: string}

  headers:
    ETag: &etag {description: The record's `etag` in quotes., schema: {type: string}}

  responses:
    Error: &error
      description: The request is refused, or has failed.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    Unmet: &unmet
      description: The condition does not hold, and nothing has changed.
      headers: {ETag: *etag}
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    Written: &written
      description: The write is made.
      headers: {ETag: *etag}
      content: {application/json: {schema: {$ref: "#/components/schemas/WriteResult"}}}
    State: &state
      description: The state of the node.
      content:
        application/json:
          schema:
            type: object
            required: [state]
            properties: {state: {type: string, enum: [opening, loading, ready]}}
    Ordered: &ordered
      description: The order is durable, and the work goes on.
      content:
        application/json:
          schema:
            type: object
            required: [order, name]
            properties:
              order: {type: string}
              name: {type: string}
              pending:
                description: The members that will take it from etcd, if any did not at once.
                type: array
                items: {type: string}

  schemas:
    Count: &count {type: integer, format: int64, minimum: 0}
    Time: &time {type: [integer, "null"], format: int64, description: Unix nanoseconds.}
    Names: &names {type: array, items: {type: string}}
    Bytes:
      description: A string if they are UTF-8, and otherwise base64.
      oneOf:
        - {type: string}
        - type: object
          required: [$base64]
          properties: {$base64: {type: string, contentEncoding: base64}}
          additionalProperties: false
    Value:
      description: Bytes, a signed 64-bit integer, a double, a boolean, or any list or map.
      type: [string, integer, number, boolean, array, object]
    Bins:
      type: object
      description: A name that is not UTF-8 is "$base64:" and then its base64.
      minProperties: 1
      additionalProperties: {$ref: "#/components/schemas/Value"}
    Kind: &kind
      type: string
      enum: [bins, string]
      description: To a Redis client, a hash or a string. A string has the one bin `value`.
    Ttl: &ttl
      type: [number, "null"]
      minimum: 0
      description: Seconds to live; 0 or null is for ever.

    Error:
      type: object
      required: [error]
      properties:
        error:
          type: object
          required: [code, message]
          properties:
            code: {type: string}
            message: {type: string}
            index: {type: integer, description: Of the write that a batch was refused for.}
            members:
              type: array
              description: In a cluster, those that did not take an order.
              items:
                type: object
                properties: {member: {type: string}, code: {type: string}, message: {type: string}}

    Record:
      type: object
      required: [key, generation, last_update_time, expires_at]
      properties:
        key: &bytes {$ref: "#/components/schemas/Bytes"}
        kind: *kind
        bins: &bins {$ref: "#/components/schemas/Bins"}
        generation: *count
        last_update_time: *time
        expires_at: &expiry {type: [integer, "null"], format: int64, description: Unix milliseconds.}
        etag: {type: string}
        subtracted_by: {type: [string, "null"], description: Only in the quarantine.}
        subtracted_at: *time
    WriteResult:
      type: object
      description: The record's metadata, or `deleted` if there is no record afterwards.
      required: [key]
      properties:
        key: *bytes
        generation: *count
        last_update_time: *time
        expires_at: *expiry
        etag: {type: string}
        deleted: {type: boolean, description: False if there was no record before either.}
        results: {type: array, items: {}, description: One for each of `operations`.}

    Put:
      type: object
      required: [bins]
      properties: {bins: *bins, ttl: *ttl, kind: *kind}
      additionalProperties: false
    Patch:
      type: object
      minProperties: 1
      properties:
        bins: &changed-bins {type: object, additionalProperties: true, description: A null removes a bin.}
        ttl: *ttl
      additionalProperties: false
    Operation:
      type: object
      required: [op]
      properties:
        op: {type: string, enum: [read, set, add, append, prepend, remove, delete]}
        bin: {type: string, description: For all but `delete`.}
        value: {$ref: "#/components/schemas/Value"}
      additionalProperties: false
    Operate:
      type: object
      required: [operations]
      properties:
        operations: &operations
          {type: array, maxItems: 10000, items: {$ref: "#/components/schemas/Operation"}}
        ttl: *ttl
      additionalProperties: false
    Write:
      type: object
      description: Besides `op`, `key` and the conditions, it has the fields of that write's body.
      required: [op, key]
      properties:
        op: {type: string, enum: [put, patch, delete, operate]}
        key: *bytes
        if_match: {type: [string, integer]}
        if_none_match: {type: [string, integer]}
        bins: *changed-bins
        kind: *kind
        ttl: *ttl
        operations: *operations
      additionalProperties: false

    Hold:
      type: object
      required: [reason]
      properties:
        reason:
          type: string
          enum: [not-shipped, awaiting-writer, too-young, older-copy, migrating]
        destination: {type: string}
        last_ship_time: *time
        site: {type: [string, "null"]}
        heard_until: *time
        eligible_at: *time
        segments: *names

paths:
  /healthz:
    get:
      operationId: health
      summary: 200 while the process is alive
      security: []
      responses: {"200": *state, default: *error}
  /readyz:
    get:
      operationId: readiness
      summary: 200 once it serves clients
      description: In a cluster, only while the node has its lease.
      security: []
      responses: {"200": *state, default: *error}
  /metrics:
    get:
      operationId: metrics
      summary: Metrics, for Prometheus
      x-roles: [metrics]
      responses:
        "200": {description: The text format., content: {text/plain: {schema: {type: string}}}}
        default: *error
  /v1/status:
    get:
      operationId: status
      summary: The metrics as JSON, with alarms and problems in words
      x-roles: &local [read, write, admin, metrics]
      responses:
        "200":
          description: The node, its namespaces and their streams. Fields are named as the metrics.
          content: {application/json: {schema: {type: object, additionalProperties: true}}}
        default: *error
  /:
    get:
      operationId: page
      summary: The status page
      x-roles: *local
      responses: {"200": {description: The page., content: {text/html: {}}}, default: *error}
  /page/{name}:
    get:
      operationId: pageFile
      summary: A file of the status page
      x-roles: *local
      parameters: [*name]
      responses:
        "200":
          description: The file.
          content: {text/html: {}, text/css: {}, text/javascript: {}, image/svg+xml: {}}
        default: *error
  /v1/namespaces/{namespace}/trends:
    get:
      operationId: trends
      summary: Lag, throughput and tombstones over the last ten minutes
      x-roles: *local
      parameters: [*namespace]
      responses:
        "200":
          description: Each series has a value for each age, oldest first.
          content:
            application/json:
              schema:
                type: object
                required: [ages_seconds, series]
                properties:
                  ages_seconds: {type: array, items: {type: number}}
                  series:
                    type: array
                    items:
                      type: object
                      required: [name, destination, values]
                      properties:
                        name: {type: string}
                        destination: {type: [string, "null"]}
                        values: {type: array, items: {type: [number, "null"]}}
        default: *error
  /v1/openapi.json:
    get:
      operationId: openapi
      summary: This description
      x-roles: *local
      responses:
        "200":
          description: OpenAPI 3.1.
          content: {application/json: {schema: {type: object, additionalProperties: true}}}
        default: *error
  /v1/ship:
    post:
      operationId: ship
      summary: Takes a batch of another site
      x-roles: [ship]
      requestBody:
        required: true
        content: &wire {application/x-tombship: {}}
      responses:
        "200": {description: An acknowledgement or a refusal., content: *wire}
        "400":
          description: The request is not well formed.
          content:
            application/x-tombship: {}
            application/json: {schema: {$ref: "#/components/schemas/Error"}}
        default: *error

  /v1/namespaces/{namespace}/records/{key}:
    get:
      operationId: getRecord
      summary: Reads a record
      x-roles: [read]
      parameters: &one-record [*namespace, *key, *if-match, *if-none-match]
      responses:
        "200":
          description: The record.
          headers: {ETag: *etag}
          content: {application/json: {schema: &record {$ref: "#/components/schemas/Record"}}}
        "304": {description: It matches If-None-Match., headers: {ETag: *etag}}
        "412": *unmet
        default: *error
    put:
      operationId: putRecord
      summary: Replaces a record, or makes it
      x-roles: [write]
      parameters: *one-record
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Put"}}}
      responses: &of-a-write {"200": *written, "412": *unmet, default: *error}
    patch:
      operationId: patchRecord
      summary: Sets and removes bins
      x-roles: [write]
      parameters: &may-delete [*namespace, *key, *durable, *if-match, *if-none-match]
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Patch"}}}
      responses: *of-a-write
    delete:
      operationId: deleteRecord
      summary: Deletes a record
      x-roles: [write]
      parameters: *may-delete
      responses: *of-a-write
  /v1/namespaces/{namespace}/operate/{key}:
    post:
      operationId: operate
      summary: Runs several operations on a record's bins at once
      description: The operations `read` and `add` need the role read too.
      x-roles: [write]
      parameters: *may-delete
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Operate"}}}
      responses: *of-a-write
  /v1/namespaces/{namespace}/batch/read:
    post:
      operationId: batchRead
      summary: Reads many records
      x-roles: [read]
      parameters: [*namespace]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [keys]
              properties: {keys: {type: array, maxItems: 1000, items: *bytes}}
              additionalProperties: false
      responses:
        "200":
          description: For each key in turn, its record or null.
          content:
            application/json:
              schema:
                type: object
                required: [records]
                properties: {records: {type: array, items: {oneOf: [*record, {type: "null"}]}}}
        default: *error
  /v1/namespaces/{namespace}/batch/write:
    post:
      operationId: batchWrite
      summary: Writes many records, all or nothing
      description: In a cluster the keys need one master, which a shared hash tag ensures.
      x-roles: [write]
      parameters: [*namespace, *durable]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [writes]
              properties:
                writes: {type: array, maxItems: 1000, items: {$ref: "#/components/schemas/Write"}}
              additionalProperties: false
      responses:
        "200":
          description: For each write in turn, its result.
          content:
            application/json:
              schema:
                type: object
                required: [results]
                properties:
                  results: {type: array, items: {$ref: "#/components/schemas/WriteResult"}}
        default: *error
  /v1/namespaces/{namespace}/records:
    get:
      operationId: scan
      summary: Gives a page of the records of a namespace or a set
      x-roles: [read]
      parameters:
        - *namespace
        - *set
        - {name: cursor, in: query, description: That of the last page., schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
        - {name: bins, in: query, description: False leaves them out., schema: {type: boolean}}
      responses:
        "200":
          description: A page, which may be short or empty. The cursor is null after the last.
          content:
            application/json:
              schema:
                type: object
                required: [records, unreadable, cursor]
                properties:
                  records: {type: array, items: *record}
                  unreadable: *names
                  cursor: {type: [string, "null"]}
        default: *error
  /v1/namespaces/{namespace}/import:
    post:
      operationId: import
      summary: Writes records, one a line, up to the first that is refused
      x-roles: [write]
      parameters: [*namespace]
      requestBody: {required: true, content: {application/x-ndjson: {schema: {type: string}}}}
      responses:
        "200":
          description: What was written.
          content:
            application/json:
              schema:
                type: object
                required: [imported, expired, refused]
                properties:
                  imported: *count
                  expired: *count
                  refused:
                    type: [object, "null"]
                    properties: {line: *count, code: {type: string}, message: {type: string}}
        default: *error

  /v1/namespaces/{namespace}/tombstones/{key}:
    get:
      operationId: explainTombstone
      summary: Says what holds a tombstone
      x-roles: [read, admin]
      parameters: [*namespace, *key]
      responses:
        "200":
          description: The tombstone. If nothing holds it, the next raid reaps it.
          content:
            application/json:
              schema:
                type: object
                required: [key, cause, held_by]
                properties:
                  key: *bytes
                  cause: {type: string}
                  generation: *count
                  last_update_time: *time
                  site: {type: [string, "null"]}
                  applied_time: *time
                  held_by: {type: array, items: {$ref: "#/components/schemas/Hold"}}
        default: *error
  /v1/namespaces/{namespace}/raid:
    post:
      operationId: raid
      summary: Runs the tomb raider
      x-roles: [admin]
      parameters:
        - *namespace
        - name: erase
          in: query
          description: First rewrite every segment that holds bytes of a deleted record.
          schema: {type: boolean}
      responses:
        "200":
          description: The raid has ended.
          content:
            application/json:
              schema:
                type: object
                required: [reaped, held, segments_erased]
                properties:
                  reaped: *count
                  held: {type: object, additionalProperties: *count}
                  segments_erased: *count
        default: *error
  /v1/namespaces/{namespace}/truncate:
    post:
      operationId: truncate
      summary: Removes a set or, without one, the whole namespace
      x-roles: [admin]
      parameters:
        - *namespace
        - *set
        - {name: before, in: query, description: A time or RFC 3339., schema: {type: string}}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties: {set: *bytes, before: {type: [string, integer]}}
              additionalProperties: false
      responses:
        "200":
          description: The truncation is durable, and ships.
          content:
            application/json:
              schema:
                type: object
                required: [namespace, set, before]
                properties:
                  namespace: {type: string}
                  set: {oneOf: [*bytes, {type: "null"}]}
                  before: *time
        default: *error
  /v1/namespaces/{namespace}/quarantine:
    get:
      operationId: quarantine
      summary: Lists subtracted records
      x-roles: [read, admin]
      parameters: [*namespace, {name: cursor, in: query, schema: *count}]
      responses:
        "200":
          description: A page, oldest first. The cursor is null after the last.
          content:
            application/json:
              schema:
                type: object
                required: [records, cursor]
                properties:
                  records: {type: array, items: *record}
                  cursor: {type: [integer, "null"]}
        default: *error
  /v1/clock/trust:
    post:
      operationId: trustClock
      summary: Confirms a jump of the wall clock
      x-roles: [admin]
      responses:
        "200":
          description: The time that is trusted now.
          content: {application/json: {schema: {type: object, properties: {trusted_time: *time}}}}
        default: *error
  /v1/reload:
    post:
      operationId: reload
      summary: Reads the configuration file again
      x-roles: [admin]
      responses:
        "200":
          description: The settings that differ. A file with a mistake gives 400, and changes nothing.
          content:
            application/json:
              schema:
                type: object
                required: [applied, need_restart]
                properties: {applied: *names, need_restart: *names}
        default: *error

  /v1/namespaces/{namespace}/snapshots:
    post:
      operationId: openSnapshot
      summary: Opens a snapshot, for a backup
      x-roles: [admin]
      parameters:
        - *namespace
        - {name: idle-timeout, in: query, description: Up to 1m., schema: {type: string}}
      responses:
        "200":
          description: The snapshot and its files.
          content:
            application/json:
              schema:
                type: object
                required: [id, files]
                properties:
                  id: {type: string}
                  files:
                    type: array
                    items: {type: object, properties: {name: {type: string}, size: *count}}
        default: *error
  /v1/snapshots/{name}:
    get:
      operationId: readSnapshot
      summary: Reads a part of a snapshot's file
      x-roles: [admin]
      parameters:
        - *name
        - {name: file, in: query, description: Its place in the list., schema: *count}
        - {name: offset, in: query, schema: *count}
      responses:
        "200": {description: Up to 1 MiB., content: {application/octet-stream: {}}}
        default: *error
    delete:
      operationId: closeSnapshot
      summary: Closes a snapshot
      x-roles: [admin]
      parameters: [*name]
      responses:
        "200":
          description: It is closed.
          content: {application/json: {schema: {type: object, properties: {closed: {type: boolean}}}}}
        default: *error

  /v1/destinations/{name}/pause:
    post:
      operationId: pause
      summary: Stops shipping there, also across restarts
      x-roles: [admin]
      parameters: [*name]
      responses: &of-an-order {"200": *ordered, default: *error}
  /v1/destinations/{name}/resume:
    post:
      operationId: resume
      summary: Ships there again
      x-roles: [admin]
      parameters: [*name]
      responses: *of-an-order
  /v1/destinations/{name}/rewind:
    post:
      operationId: rewind
      summary: Ships again all that was written since a time, or everything
      x-roles: [admin]
      parameters:
        - *name
        - {name: to, in: query, description: A time or RFC 3339., schema: {type: string}}
      responses: *of-an-order
  /v1/destinations/{name}/reconcile:
    post:
      operationId: reconcile
      summary: Compares, and repairs the destination
      x-roles: [admin]
      parameters: [*name]
      responses: *of-an-order
  /v1/destinations/{name}/subtract:
    post:
      operationId: subtract
      summary: Removes the withheld records there
      x-roles: [admin]
      parameters: [*name]
      responses: *of-an-order
  /v1/destinations/{name}/refill:
    post:
      operationId: refill
      summary: Takes the withheld records back here
      x-roles: [admin]
      parameters: [*name]
      responses: *of-an-order
  /v1/destinations/{name}/verify:
    post:
      operationId: verify
      summary: Compares, and changes nothing
      x-roles: [admin]
      parameters:
        - *name
        - {name: namespace, in: query, description: Only this one., schema: {type: string}}
      responses:
        "200":
          description: The differences, in total and for each namespace.
          content:
            application/json:
              schema:
                type: object
                required: [destination, equal, namespaces]
                properties:
                  destination: {type: string}
                  equal: {type: boolean}
                  compared: *count
                  only_here: *count
                  only_there: *count
                  different: *count
                  namespaces:
                    type: array
                    items:
                      type: object
                      properties:
                        name: {type: string}
                        compared: *count
                        only_here: *count
                        only_there: *count
                        different: *count
        default: *error
  /v1/sites/{name}/retire:
    post:
      operationId: retire
      summary: Stops waiting for a site, until it is heard from again
      x-roles: [admin]
      parameters: [*name]
      responses: *of-an-order

  /v1/cluster/members/{name}/drain:
    post:
      operationId: drain
      summary: Moves all of a member's copies to the others
      x-roles: [admin]
      parameters: [*name]
      responses: *of-an-order
  /v1/cluster/members/{name}/undrain:
    post:
      operationId: undrain
      summary: Lets a member hold copies again
      x-roles: [admin]
      parameters: [*name]
      responses: *of-an-order
  /v1/cluster/members/{name}:
    delete:
      operationId: removeMember
      summary: Forgets a member that is down
      x-roles: [admin]
      parameters:
        - *name
        - name: force
          in: query
          description: Also if it has the only copy in sync of some partitions, which loses writes.
          schema: {type: boolean}
      responses: *of-an-order
