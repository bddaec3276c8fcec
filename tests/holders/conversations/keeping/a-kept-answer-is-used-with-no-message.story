# The conversation of the protocol page, with every message spelt out.
n1 grants stepwise
start 1 ada
n1 > renew r
n1 > validate q ada
n1 < lease r ms=600000
n1 < answer q valid keep_ms=600000 tags=ada
finish 1 -> ok kept=false

ask ada times=5 -> ok kept=true

# That this reply is the next message shows that those requests sent none.
n1 < forget id=1 tags=ada
n1 > forgot id=1
start 2 ada
n1 > validate q ada
n1 < answer q rejected code=revoked
finish 2 -> rejected code=revoked
