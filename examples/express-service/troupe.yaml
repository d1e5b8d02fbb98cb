ensembles:
  assistant:
    description: Answers a user, and remembers what they said.
    # A script, so that this runs without a key. For a real one, replace the agent with { model: gpt-5-mini }.
    agent:
      backend: script
      replies:
        - Hello! I don't think we have met.
        - Good to see you again.
