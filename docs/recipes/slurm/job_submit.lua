-- This hook asks a troth node whether a job may be queued, and shows the user the reason for a refusal. docs/slurm.md describes its use.
-- It needs LuaSocket and lua-cjson, and for https LuaSec. Its settings are in troth.lua, beside it.

local json = require("cjson.safe")
local socket = require("socket")

local folder = debug.getinfo(1, "S").source:match("^@(.*/)") or "/etc/slurm/"

-- slurmctld does nothing else while it waits, so after a timeout the node is not asked for some seconds.
local rest, resting_until = 5, 0

local function beside(path)
  return path:sub(1, 1) == "/" and path or folder .. path
end

local function read_settings()
  local settings = dofile(folder .. "troth.lua")
  for _, key in ipairs({ "unknown_user", "no_answer" }) do
    assert(settings[key] == "allow" or settings[key] == "deny", key .. ' must be "allow" or "deny"')
  end
  return settings
end

-- LuaSec checks a certificate's chain, and leaves its names to the caller.
local function is_certified(connection, host)
  local names = connection:getpeercertificate():extensions()["2.5.29.17"] or {}
  for _, kind in ipairs({ "dNSName", "iPAddress" }) do
    for _, name in ipairs(names[kind] or {}) do
      if name:lower() == host:lower() or name:lower() == host:lower():gsub("^[^.]+", "*") and kind == "dNSName" then
        return true
      end
    end
  end
  return false
end

-- exchange sends a request and returns the whole reply. It keeps its connection in open, for the caller to close.
local function exchange(settings, body, open)
  local scheme, host, port = settings.url:match("^(https?)://%[?(.-)%]?:(%d+)/?$")
  assert(scheme, "url must be http://HOST:PORT or https://HOST:PORT")
  local file = assert(io.open(beside(settings.token_file)))
  local token = file:read("*a"):match("%S+")
  file:close()

  local deadline = socket.gettime() + (settings.timeout or 1)
  local function in_time()
    open.connection:settimeout(math.max(0, deadline - socket.gettime()), "t")
    return open.connection
  end
  open.connection = assert(socket.tcp())
  assert(in_time():connect(host, port))
  if scheme == "https" then
    open.connection = assert(require("ssl").wrap(open.connection,
      { mode = "client", protocol = "any", verify = "peer", cafile = beside(assert(settings.ca_file, "https needs ca_file")) }))
    assert(in_time():dohandshake())
    assert(is_certified(open.connection, host), "the node's certificate is not for " .. host)
  end
  assert(in_time():send("POST /v1/jobs/admit HTTP/1.0\r\nAuthorization: Bearer " .. assert(token, "token_file is empty") ..
    "\r\nContent-Type: application/json\r\nContent-Length: " .. #body .. "\r\n\r\n" .. body))
  local reply, cause, part = in_time():receive(65536)
  return reply or assert(cause == "closed" and part, cause)
end

-- ask returns the node's decision, or nil and why there is none.
local function ask(settings, submission)
  local start, open = socket.gettime(), {}
  if start < resting_until and resting_until - start <= rest then
    return nil, "it has just failed to answer in time"
  end
  local answered, reply = pcall(exchange, settings, json.encode(submission), open)
  if open.connection then
    open.connection:close()
  end
  if not answered then
    if socket.gettime() - start >= 0.9 * (settings.timeout or 1) then
      resting_until = socket.gettime() + rest
    end
    return nil, tostring(reply)
  end
  local status, body = reply:match("^HTTP/1%.%d (%d+).-\r\n\r\n(.*)$")
  local answer = json.decode(body or "")
  if type(answer) ~= "table" then
    return nil, "its answer makes no sense"
  elseif status == "400" or status == "413" then -- a bad request must not be mistaken for an outage
    return { allowed = false, reason = tostring(answer.error) }
  elseif status ~= "200" then
    return nil, tostring(answer.error)
  end
  return answer
end

local function partitions_of(named, part_list)
  local names = {}
  for name in (named or ""):gmatch("[^,]+") do
    names[#names + 1] = name
  end
  if #names == 0 then
    for name, partition in pairs(part_list) do
      if partition.flag_default == 1 then
        names[1] = name
      end
    end
  end
  return #names > 0 and names or { "" }
end

local function grant_in(text)
  return (text or ""):match("%x%x%x%x%x%x%x%x%-%x%x%x%x%-7%x%x%x%-%x%x%x%x%-%x%x%x%x%x%x%x%x%x%x%x%x")
end

-- refusal returns why a job may not be queued, or nil and the guest's grant that it runs under, if any.
local function refusal(settings, submission)
  for _, login in ipairs(settings.exempt or {}) do
    if login == submission.login then
      return nil
    end
  end
  local answer, cause = ask(settings, submission)
  if not answer then
    slurm.log_error("troth: the node has not answered: %s", cause)
    if settings.no_answer == "deny" then
      return "the node that decides on jobs does not answer; try again later"
    end
    return nil, submission.grant -- the node checks it when the job is recorded
  elseif answer.allowed == true or answer.unknown == true and settings.unknown_user == "allow" then
    if answer.warning then
      slurm.log_user("troth: %s", (tostring(answer.warning):gsub("%c", " ")))
    end
    return nil, answer.grant, true
  end
  return tostring(answer.reason)
end

-- Slurm refreshes its list of jobs for Lua only when a job has changed in a later second, so the list may lack the newest jobs.
-- let_through holds the time at which each grant was accepted since the list was last refreshed.
-- Such a grant may already have a job, so it is refused for the number of seconds in doubt.
local list, let_through, doubt = nil, {}, 3

-- After a restart or a reconfiguration the list is empty until some job changes. A grant's id begins with the time of its issue.
local loaded = socket.gettime()
local function may_be_forgotten(grant)
  return next(list) == nil and (tonumber(grant:sub(1, 8), 16) * 65536 + tonumber(grant:sub(10, 13), 16)) / 1000 < loaded
end

-- spent returns why a grant cannot be used for this job, or nil. A grant is for one job, because it can be rated only once.
-- Slurm's own list of jobs says whether the grant has been used, so a test or a failed submission does not use it up.
-- Once a job has been ingested, the node itself refuses its grant.
local function spent(job, grant)
  if list ~= slurm.jobs then
    list, let_through = slurm.jobs, {}
  end
  local used = job.array_inx and job.array_inx ~= ""
  for _, other in pairs(list) do
    used = used or (other.admin_comment or ""):find("troth:" .. grant, 1, true)
  end
  if used then
    return "a grant is for one job, and no array: ask for a new one"
  elseif may_be_forgotten(grant) then
    return "a grant is for one job, and Slurm has been restarted since this one was issued: ask for a new one"
  elseif math.abs(socket.gettime() - (let_through[grant] or 0)) < doubt then
    return "a grant is for one job, and this one has just been used: if that job was not queued, try again in a few seconds"
  end
  let_through[grant] = socket.gettime()
end

-- login_of returns the login of a job's user. The record of a pending job holds only the numeric user id.
local function login_of(job)
  if job.user_name then
    return job.user_name
  end
  local id = assert(io.popen(string.format("/usr/bin/id -nu %d", job.user_id)))
  local login = id:read("*l")
  id:close()
  return login
end

-- decide runs a check, and reports a refusal to the user and in the log. An error in this script or its settings counts as a refusal.
local function decide(login, check)
  local settings
  local ran, reason = pcall(function()
    settings = read_settings()
    return check(settings)
  end)
  if not ran then
    slurm.log_error("troth: %s", tostring(reason))
    reason = "the check of jobs is set up wrongly; tell the administrators"
  end
  if not reason then
    return slurm.SUCCESS
  end
  local warn_only = settings and settings.warn_only
  reason = (warn_only and "this would be refused: " or "") .. reason:gsub("%c", " ")
  slurm.log_info("troth: a job of %s: %s", tostring(login), reason)
  slurm.log_user("troth: %s", reason)
  return warn_only and slurm.SUCCESS or slurm.ESLURM_ACCESS_DENIED
end

function slurm_job_submit(job, part_list)
  return decide(job.user_name, function(settings)
    local reason, grant, checked = refusal(settings, {
      login = job.user_name,
      partitions = partitions_of(job.partition, part_list),
      grant = grant_in(job.comment) or grant_in(job.name),
    })
    reason = reason or grant and checked and spent(job, grant)
    if grant and not reason then -- only an administrator can change this field
      job.admin_comment = (job.admin_comment and job.admin_comment .. " " or "") .. "troth:" .. grant
    end
    return reason
  end)
end

-- A queued job can be moved to another partition, which is decided as a new job there would be.
function slurm_job_modify(change, job, part_list, modify_uid)
  if not change.partition or modify_uid ~= job.user_id then
    return slurm.SUCCESS
  end
  return decide(job.user_id, function(settings)
    return (refusal(settings, {
      login = assert(login_of(job), "the job's user has no name"),
      partitions = partitions_of(change.partition, part_list),
      grant = grant_in(job.admin_comment),
    }))
  end)
end

return slurm.SUCCESS
