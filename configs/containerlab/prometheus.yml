global:
  scrape_interval: 2s

# containerlab names each container clab-LAB-NODE.
scrape_configs:
  - job_name: prorata
    static_configs:
      - {targets: ["clab-prorata-r1:10950"], labels: {router: r1}}
      - {targets: ["clab-prorata-r2:10950"], labels: {router: r2}}
