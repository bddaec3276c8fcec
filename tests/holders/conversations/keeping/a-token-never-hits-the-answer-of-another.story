token ada text=abcdefgh times=100 then=.sig
token last-letter text=abcdefgh times=100 then=.sih
token capital text=abcdefgh times=100 then=.siG
token shorter text=abcdefgh times=100 then=.si
token longer text=abcdefgh times=100 then=.sigs
token same-end text=bbcdefgh times=100 then=.sig
# Its last letter has the same low byte as "g".
token wide text=abcdefgh times=100 then=.siŧ

n1 validates valid keep_ms=600000 tags=ada
ask ada -> ok
all validates rejected code=bad_signature
ask last-letter -> rejected
ask capital -> rejected
ask shorter -> rejected
ask longer -> rejected
ask same-end -> rejected
ask wide -> rejected
ask ada -> ok kept=true
