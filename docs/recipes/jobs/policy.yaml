# A user is warned after leaving more than 1,000 core-hours idle in 30 days, at a CPU efficiency below 30%.
# A user who carries on after the 3 days of grace drops from member to restricted.
roles:
  - {name: member, trust: [0.5, 0.9], includes: [restricted]}
  - {name: restricted, trust: [0, 0.5], allow: [{service: batch, actions: [submit]}], slurm: {max_cpus: 64}}
services:
  - name: batch
    partitions: ["*"]
    min_efficiency: {cpu: 0.3}
    budget: {idle_core_hours: 1000, per: 30d, grace: 3d}
