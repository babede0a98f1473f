"""A site that stays up, and runs each study that its own file allows.

`service` is the site's main loop. It talks to the coordinator through `coordinator_stream`, keeps the state
on disk up to date through `state_sync`, and has `worker_supervisor` run studies in a `worker` process.

`site_file` reads the site's terms, and `study_checks` holds a study's text against them. `approvals` makes
every decision on a study, and keeps it in `study_store`. `differencing` finds the earlier studies whose
totals are too like a new one's, with the help of `row_sets` and `file_versions`.
"""
