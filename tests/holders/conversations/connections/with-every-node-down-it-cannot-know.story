timeouts 300 2500 6000

n1 validates valid keep_ms=600000 tags=ada
ask ada -> ok
ask ada -> ok kept=true

# Once this request has failed, the holder has seen its connection end.
all down
ask bob -> unavailable
ask ada -> unavailable
