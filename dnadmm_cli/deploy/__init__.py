"""Write the files that run a study or a standing consortium in containers.

`services` says what runs in each container, and `deployment` gathers all that is the same on every platform.
`compose_project` turns that into a Compose project for one host, and `kubernetes` into manifests for a
cluster. Both write through `folder`, which adds the keys and never overwrites a user's edits.

`supervisor` and `demo_setup` run inside containers. Generated files name them, so they cannot move.
"""
