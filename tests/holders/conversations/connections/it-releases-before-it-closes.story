n1 validates valid keep_ms=600000 tags=ada
ask ada -> ok
end
n1 > release
n1 > end
warnings 0
