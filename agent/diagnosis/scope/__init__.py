"""What a user, a community or a target that is confined to some VRFs may see.

Such a reader is served from a network of its own, which has no route of anyone else's. So no row, count or
sentence needs a check. The whole network is asked only whether a verdict on that part is right.
"""
