openapi: 3.1.0
info:
  title: keysluice
  version: "1"
  summary: Wrapped keys for the stations of a production line.
  description: >
    service.md is the guide. `x-roles` lists the roles that may use a route. Options are those of
    the command that a route stands for; one that is not listed here is refused.
  license: {name: Apache 2.0, identifier: Apache-2.0}
servers:
  - url: https://127.0.0.1:8443
security:
  - certificate: []

paths:
  /v1/devices/{device}/issue:
    post:
      operationId: issue
      summary: A device's keys, wrapped for this station. Asking again gives the same keys.
      x-roles: [station]
      parameters:
        - $ref: "#/components/parameters/device"
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                generate:
                  description: Make the keys if the device has none.
                  type: object
                  required: [format]
                  properties:
                    format: &format {enum: [oms, pskc, dsrc]}
                    profile: {enum: [A, B]}
                    algorithm: &text {type: string}
                    digits: &integer {type: integer}
                    manufacturer: *text
                batch: {type: string, default: line}
      responses:
        "200":
          description: The keys and their audit entry are on the disk.
          content:
            application/json:
              schema:
                type: object
                required: [device, keys]
                properties:
                  device: *text
                  keys:
                    type: array
                    items:
                      type: object
                      properties:
                        id: *text
                        type: &key-type {enum: [aes, 2tdes, 3tdes, generic]}
                        bits: *integer
                        kcv: &text-or-null {type: [string, "null"]}
                        wrapping: {enum: [aes-kw, aes-kwp, rsa-oaep-sha256]}
                        wrapped: {type: string, contentEncoding: base64}
                  warnings: &texts {type: array, items: *text}
        4XX: &problem {$ref: "#/components/responses/problem"}
        5XX: *problem

  /v1/devices/{device}/confirm:
    post:
      operationId: confirm
      summary: Compare the check values that a device reports after injection.
      x-roles: [station]
      parameters:
        - $ref: "#/components/parameters/device"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [kcv]
              properties:
                kcv:
                  description: For the id of each issued key, its check value.
                  type: object
                  additionalProperties: *text-or-null
      responses:
        "200":
          description: All match.
          content:
            application/json:
              schema:
                type: object
                properties: {device: *text, state: {const: confirmed}, confirmed: *integer}
        4XX: *problem
        5XX: *problem

  /v1/imports:
    post:
      operationId: import
      summary: Import a key file, which a peer must have signed unless the service allows `unverified`.
      x-roles: [operator]
      parameters:
        - {name: from, in: query, schema: *text}
        - {name: kek, in: query, schema: *texts}
        - {name: identity, in: query, schema: *text}
        - {name: batch, in: query, schema: *text}
        - {name: allow, in: query, schema: *text, description: Only words of `serve --allow`.}
        - {name: dry-run, in: query, schema: &flag {type: boolean}}
      requestBody: &file
        required: true
        content: {application/octet-stream: {}}
      responses:
        "200":
          description: All keys were imported or skipped.
          content:
            application/json:
              schema:
                type: object
                properties: {batch: *text, imported: *integer, skipped: *integer, warnings: *texts}
        4XX: *problem
        5XX: *problem

  /v1/exports:
    post:
      operationId: export
      summary: Write a key file for a peer that has no role, or under a KEK.
      x-roles: [operator]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [format]
              additionalProperties: false
              properties:
                all: *flag
                batch: &one-or-more {oneOf: [*text, *texts]}
                device: *one-or-more
                id: *one-or-more
                state: *one-or-more
                format: *format
                to: *text
                kek: *text
                sign: *text
                cipher: *text
                mac: *text
                envelope: *one-or-more
                envelope-sign: *text
                allow: *one-or-more
      responses:
        "200":
          description: The file.
          headers: &warnings
            Keysluice-Warning: {schema: *text, description: One for each warning.}
          content: {application/xml: {}, application/cms: {}}
        4XX: *problem
        5XX: *problem

  /v1/keys:
    get:
      operationId: list
      summary: Keys in the order of their ids, without their secrets.
      x-roles: [operator, auditor]
      parameters:
        - {name: device, in: query, schema: *texts}
        - {name: batch, in: query, schema: *texts}
        - {name: state, in: query, schema: *texts}
        - {name: id, in: query, schema: *texts}
        - &after {name: after, in: query, schema: *text, description: The last page's `next`.}
        - &limit {name: limit, in: query, schema: *integer, description: At most 1000 are sent.}
      responses:
        "200":
          description: One page. `next` is null on the last.
          content:
            application/json:
              schema:
                type: object
                properties:
                  next: *text-or-null
                  keys:
                    type: array
                    items:
                      type: object
                      properties:
                        id: *text
                        device: *text-or-null
                        format: *format
                        type: *key-type
                        bits: *integer
                        kcv: *text-or-null
                        batch: *text
                        state: {enum: [stored, issued, confirmed, retired]}
                        station: *text
                        attributes: &object {type: object}
        4XX: *problem
        5XX: *problem

  /v1/cms/seal:
    post:
      operationId: cmsSeal
      summary: Encrypt and sign the body as a BSI TR-03109 message.
      x-roles: [operator]
      parameters:
        - {name: to, in: query, required: true, schema: *texts}
        - {name: sign, in: query, required: true, schema: *text}
        - {name: cipher, in: query, schema: *text}
        - {name: hash, in: query, schema: *text}
        - {name: shared-info, in: query, schema: *text}
        - {name: compress, in: query, schema: *flag}
        - {name: cmac-parameters, in: query, schema: *flag}
        - {name: content-type, in: query, schema: *text}
      requestBody: *file
      responses:
        "200": {description: The message in DER., headers: *warnings, content: {application/cms: {}}}
        4XX: *problem
        5XX: *problem

  /v1/cms/open:
    post:
      operationId: cmsOpen
      summary: Verify and decrypt a message.
      x-roles: [operator]
      parameters:
        - {name: from, in: query, schema: *text}
        - {name: identity, in: query, schema: *text}
      requestBody: *file
      responses:
        "200": {description: Its content., headers: *warnings, content: {application/octet-stream: {}}}
        4XX: *problem
        5XX: *problem

  /v1/ocmf/sign:
    post:
      operationId: ocmfSign
      summary: Sign OCMF payloads.
      x-roles: [operator]
      parameters:
        - {name: sign, in: query, required: true, schema: *text}
        - {name: encoding, in: query, schema: {enum: [hex, base64]}}
      requestBody: *file
      responses:
        "200":
          description: The signed records.
          content: {application/json: {schema: {type: object, properties: {records: *texts}}}}
        4XX: *problem
        5XX: *problem

  /v1/ocmf/verify:
    post:
      operationId: ocmfVerify
      summary: Check signed meter readings and their sessions.
      x-roles: [operator]
      parameters:
        - {name: from, in: query, schema: *texts}
        - {name: key, in: query, schema: *texts, description: "The key itself, never a path."}
      requestBody: *file
      responses:
        "200":
          description: The report of `ocmf verify --json`, also when something is not valid.
          content: {application/json: {schema: *object}}
        4XX: *problem
        5XX: *problem

  /v1/audit:
    get:
      operationId: audit
      summary: The audit log, oldest entry first.
      x-roles: [operator, auditor]
      parameters:
        - {name: action, in: query, schema: *text}
        - {name: id, in: query, schema: *text, description: Only entries about this key.}
        - *after
        - *limit
      responses:
        "200":
          description: One page. `next` is null on the last.
          content:
            application/json:
              schema:
                type: object
                properties:
                  next: {type: [integer, "null"]}
                  entries: {type: array, items: *object}
        4XX: *problem
        5XX: *problem

  /metrics:
    get:
      operationId: metrics
      summary: Counters for Prometheus.
      x-roles: [operator, auditor]
      responses:
        "200": {description: The text format., content: {text/plain: {}}}
        4XX: *problem
        5XX: *problem

  /v1/health:
    get:
      operationId: health
      summary: Ask the token, and write to the vault. 503 if either fails.
      x-roles: [station, operator, auditor]
      responses:
        "200":
          description: Both work.
          content:
            application/json:
              schema:
                type: object
                properties: {status: {const: ok}, audit_entries: *integer, audit_head: *text}
        4XX: *problem
        5XX: *problem

components:
  securitySchemes:
    certificate: {type: mutualTLS, description: The key of a peer that has a role.}
  parameters:
    device: {name: device, in: path, required: true, schema: *text}
  responses:
    problem:
      description: An RFC 9457 problem document.
      content:
        application/problem+json:
          schema:
            type: object
            properties: {type: *text, title: *text, status: *integer, code: *text, detail: *text}
