routes:
  native:
    - GET /v1/ensembles
    - POST /v1/ensembles
    - DELETE /v1/ensembles/:name
    - GET /v1/ensembles/:name
    - POST /v1/ensembles/:name/ask
    - POST /v1/ensembles/:name/stream
    - POST /v1/ensembles/:name/tell
    - GET /v1/ensembles/:name/requests/:token/result
    - POST /v1/ensembles/:name/requests/:token/wait
    - GET /v1/ensembles/:name/requests/:token/events
    - POST /v1/ensembles/:name/requests/:token/cancel
    - POST /v1/ensembles/:name/requests/:token/events
    - POST /v1/ensembles/:name/inbox
    - POST /v1/ensembles/:name/drain
    - POST /v1/ensembles/:name/notify
    - POST /v1/ensembles/:name/interrupt
    - POST /v1/ensembles/:name/resume
    - POST /v1/ensembles/:name/reset
    - POST /v1/ensembles/:name/fork
    - GET /v1/ensembles/:name/history
    - GET /v1/ensembles/:name/conversations
    - GET /v1/ensembles/:name/requests
    - GET /v1/ensembles/:name/requests/:token
    - GET /v1/approvals
    - POST /v1/approvals/:id
    - GET /v1/events
    - GET /openapi.json
  openai:
    - GET /v1/models
    - GET /v1/models/:model{.+}
    - POST /v1/chat/completions
    - POST /v1/responses
    - POST /v1/responses/compact
    - GET /v1/responses/:id
    - DELETE /v1/responses/:id
    - GET /v1/responses/:id/input_items
    - POST /v1/conversations
    - GET /v1/conversations/:id
    - POST /v1/conversations/:id
    - DELETE /v1/conversations/:id
    - GET /v1/conversations/:id/items
    - POST /v1/conversations/:id/items
    - GET /v1/conversations/:id/items/:item
    - DELETE /v1/conversations/:id/items/:item
  anthropic:
    - POST /v1/messages
    - POST /v1/messages/count_tokens
  ollama:
    - POST /api/chat
    - POST /api/generate
    - GET /api/version
    - GET /api/tags
    - GET /api/ps
    - POST /api/show
  mcp:
    - POST /mcp
  health:
    - GET /healthz
    - GET /readyz
  metrics:
    - GET /metrics
  dashboard:
    - GET /
statusByCode:
  invalid_config: 400
  invalid_input: 400
  context_overflow: 400
  not_found: 404
  already_exists: 409
  halted: 409
  expired: 410
  skipped: 422
  budget_exceeded: 422
  refused: 422
  blocked: 422
  truncated: 422
  max_steps: 422
  overloaded: 429
  rate_limited: 429
  cancelled: 499
  agent_crashed: 500
  strategy_failed: 500
  store_error: 500
  auth: 502
  quota: 502
  provider_error: 502
  connection: 502
  invalid_output: 502
  stopped: 503
  timeout: 504
metrics:
  - troupe_http_requests_total{protocol,method,route,status}
  - troupe_http_request_duration_seconds_bucket{protocol,route,le}
  - troupe_http_request_duration_seconds_sum{protocol,route}
  - troupe_http_request_duration_seconds_count{protocol,route}
  - troupe_requests_total{ensemble,outcome}
  - troupe_request_duration_seconds_bucket{ensemble,le}
  - troupe_request_duration_seconds_sum{ensemble}
  - troupe_request_duration_seconds_count{ensemble}
  - troupe_turns_total{ensemble,outcome}
  - troupe_tokens_total{ensemble,type}
  - troupe_cached_input_tokens_total{ensemble}
  - troupe_reasoning_tokens_total{ensemble}
  - troupe_cost_usd_total{ensemble}
  - troupe_http_open_calls
  - troupe_requests_queued{ensemble}
  - troupe_requests_running{ensemble}
  - troupe_conversations{ensemble}
  - process_resident_memory_bytes
tools:
  - name: echo
    title: echo
    description: 'The ensemble "echo" (strategy: solo).'
    inputSchema:
      type: object
      properties:
        prompt:
          type: string
          description: The question or task, with all the context that it needs.
        conversation:
          description: Any name. Calls that give the same one share their memory. Without it, a call starts afresh.
          type: string
      required:
        - prompt
      additionalProperties: false
  - name: tell
    description: Starts long work on an ensemble and returns a token at once. Get the answer with poll.
    inputSchema:
      type: object
      properties:
        ensemble:
          type: string
          enum:
            - echo
          description: The ensemble's name.
        prompt:
          type: string
          description: The question or task, with all the context that it needs.
        conversation:
          description: Any name. Calls that give the same one share their memory. Without it, a call starts afresh.
          type: string
        agent:
          description: "For a switchboard: the agent to ask."
          type: string
      required:
        - ensemble
        - prompt
      additionalProperties: false
  - name: poll
    description: Says whether the work that tell started is pending, completed or failed, and gives its answer.
    inputSchema:
      type: object
      properties:
        ensemble:
          type: string
          enum:
            - echo
          description: The ensemble's name.
        token:
          type: string
          description: The token that tell gave.
        waitSeconds:
          description: How long to wait for the answer. Default 0.
          type: number
          minimum: 0
          maximum: 50
      required:
        - ensemble
        - token
      additionalProperties: false
    annotations:
      readOnlyHint: true
  - name: cancel
    description: Stops work that tell started.
    inputSchema:
      type: object
      properties:
        ensemble:
          type: string
          enum:
            - echo
          description: The ensemble's name.
        token:
          type: string
          description: The token that tell gave.
      required:
        - ensemble
        - token
      additionalProperties: false
    annotations:
      idempotentHint: true
