"""Ctrl-C at each point where Python could hear it, with no clock."""

import sys
from itertools import count


def interruptions(job):
    """Run the job once for each call and each return from C, and raise KeyboardInterrupt there.

    The exception is yielded, so that its frames live on, as they do in a notebook.
    """
    for point in count():
        passed = 0

        def interrupt(frame, event, _, point=point):
            nonlocal passed
            if event in ("call", "c_return"):
                passed += 1
                if passed > point:
                    raise KeyboardInterrupt

        try:
            sys.setprofile(interrupt)
            job()
        except KeyboardInterrupt as error:
            yield error
        finally:
            sys.setprofile(None)
        if passed <= point:
            return
