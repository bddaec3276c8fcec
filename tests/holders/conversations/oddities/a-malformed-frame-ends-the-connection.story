# It may have been a forget.
case not-json text '{"type": "forget", "id": 1, "tags": ["bo'
case not-an-object text '["forget"]'
case binary binary '{"type": "forget", "id": 1, "tags": ["bob"]}'
# {"type":"forget","id":1,"tags":["<the byte ff>"]}
case not-utf-8 bytes 7b2274797065223a22666f72676574222c226964223a312c2274616773223a5b22ff225d7d

n1 validates valid keep_ms=600000 tags=bob
ask bob -> ok
n1 validates stepwise
start 1 ada
n1 > validate q ada
n1 < $case

n2 POST validate q ada
n2 < answer q rejected
finish 1 -> rejected
all validates rejected
ask bob -> rejected
