-- This shows how a site's own job_submit.lua calls troth's hook, which is saved beside it as troth_submit.lua.
dofile("/etc/slurm/troth_submit.lua")
local troth_submit, troth_modify = slurm_job_submit, slurm_job_modify

function slurm_job_submit(job, part_list, submit_uid)
  -- The site's own rules come first, so that troth sees the partition that they have chosen.
  if job.partition == "old-name" then
    job.partition = "batch"
  end
  return troth_submit(job, part_list, submit_uid)
end

function slurm_job_modify(change, job, part_list, modify_uid)
  return troth_modify(change, job, part_list, modify_uid)
end

return slurm.SUCCESS
