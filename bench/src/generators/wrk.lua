-- Sends prepared requests and checks every reply. wrk.rs passes the arguments and reads what this prints.

local requests, parts = {}, {}
local status_wanted, piece, may_be_shed, number, spare
local find, format, concat = string.find, string.format, table.concat
local runner

-- Global, because that is all that done() can read of the thread.
sent, shed, wrong, first_wrong = 0, 0, 0, ""

local function say(line)
  io.write(line, "\n")
  io.flush()
end

local orders = {}

function orders.cycle()
  sent = sent + 1
  return requests[sent % #requests + 1]
end

-- Each connection may ask for one more after the thread is told to stop, so that many are held back.
function orders.once()
  sent = sent + 1
  if sent == #requests - spare then
    wrk.thread:stop()
    say("spent")
  end
  return requests[sent]
end

function orders.numbered()
  number = number + 1
  return concat(parts, format("%08d", number % 1e8))
end

function setup(thread)
  runner = thread
end

function init(args)
  local file = assert(io.open(args[1], "rb"))
  for prepared in file:read("*a"):gmatch("%Z+") do
    requests[#requests + 1] = prepared
  end
  file:close()
  for part in requests[1]:gmatch("[^#]+") do
    parts[#parts + 1] = part
  end
  request = orders[args[2]]
  status_wanted, piece, may_be_shed = tonumber(args[3]), args[4], args[5] == "true"
  number, spare = tonumber(args[6]), tonumber(args[7])
  collectgarbage()
  -- wrk's clock starts when this returns.
  say("ready")
  if not io.read("*l") then
    os.exit(1)
  end
end

function response(status, _, body)
  if status == status_wanted and find(body, piece, 1, true) then
    return
  elseif status == 503 and may_be_shed then
    shed = shed + 1
    return
  elseif wrong == 0 then
    first_wrong = status .. " " .. body:gsub("%s+", " ")
  end
  wrong = wrong + 1
end

function done(summary, latency)
  local errors, quantiles = summary.errors, {}
  for step = 1, 499 do
    quantiles[step] = format("%d", latency:percentile(step / 5))
  end
  quantiles[500] = format("%d", latency.max)
  say(format(
    "result %d %d %d %d %d %d|%s|%s",
    summary.requests, summary.duration, runner:get("sent"), runner:get("shed"), runner:get("wrong"),
    errors.connect + errors.read + errors.write + errors.timeout, concat(quantiles, " "), runner:get("first_wrong")
  ))
end
