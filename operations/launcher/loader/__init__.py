"""The loader: a process that imports Ictal once, and from which `ictal up` forks the others.

They then share most of their memory, and start in a fraction of the time. Each is handed over to
`ictal up` as its own child, so nothing that runs depends on the loader. Whenever the loader cannot
help, a process is started in the ordinary way.

`client.py` runs in `ictal up`. The other modules run in the loader and in what is forked from it.
"""
