"""Finds what would break a program that was written against an earlier surface."""

#: Lists that may grow but not shrink.
GROWING = ("takes", "values", "labels")
#: Lists that may grow, or go altogether, since without one anything is allowed.
RESTRICTIONS = ("choices", "methods")
LOWER_LIMITS = ("minimum", "exclusiveMinimum", "minLength")
UPPER_LIMITS = ("maximum", "exclusiveMaximum", "maxLength")


def breaks(old, new):
    """A sentence for each thing in the surface `old` that `new` has lost or changed."""
    found = []
    for subject, facts in old.items():
        if subject not in new:
            found.append(f"{subject} is gone")
            continue
        for name in facts | new[subject]:
            before, now = facts.get(name), new[subject].get(name)
            if now is None:
                changes = ["is gone"]
            elif before is None:
                # A required field inside a new object binds only those who send that object.
                parent = name.rpartition(".")[0]
                binding = now.get("required") and (not parent or parent in facts)
                changes = ["is new and required"] if binding else []
            else:
                changes = _changes(before, now)
            found += [f"{subject}: {name} {change}" for change in changes]
    return found


def _changes(before, now):
    for key in before | now:
        was, is_now = before.get(key), now.get(key)
        if key == "required":
            if is_now and not was:
                yield "is now required"
        elif key in LOWER_LIMITS + UPPER_LIMITS:
            looser = min if key in LOWER_LIMITS else max
            if key in now and (key not in before or looser(was, is_now) != is_now):
                yield f"has a stricter {key}: {is_now}"
        elif key not in before:
            if key == "choices":
                yield f"is now limited to {is_now}"
        elif key in GROWING + RESTRICTIONS:
            lost = [each for each in was if each not in now.get(key, ())]
            if lost and (key in now or key in GROWING):
                yield f"has lost {lost} from its {key}"
        elif key not in now:
            if not (key == "default" and now.get("required")):
                yield f"has lost its {key}"
        elif was != is_now:
            yield f"has changed its {key} from {was!r} to {is_now!r}"
