"""A coordinator that stays up, and queues the studies of analysts for standing sites.

`service` opens the port and runs the main loop. `analysts` answers analysts, and `sites` keeps a stream with
each site. Both work on the `queue`, which decides whose turn it is, holds a `queued_study` for each study
that is not yet over, and stores every change in the `archive`.
"""
