# troupe --config examples/custom-strategy/troupe.yaml ask tagline "A tagline for a backup tool"
# The members are scripted, so that it runs offline. For real ones, replace backend and replies with a model.
ensembles:
  tagline:
    strategy: { module: ./revise.ts }
    maxRevisions: 3
    writer:
      backend: script
      replies:
        - The best backup solution for all of your needs.
        - Yesterday, whenever you want it back.
    critic:
      backend: script
      replies:
        - It could be any product. Say what the user gets.
        - APPROVED
