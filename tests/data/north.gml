# Two routers share a label, one has none, and one has no links.
graph [
  label "North"
  node [ id 0 label "Oslo" Longitude 10.75 Latitude 59.91 ]
  node [ id 1 label "Bod&#248;" Longitude 14.40 Latitude 67.28 graphics [ x 1 y 2 ] ]
  node [ id 2 label "Oslo" ]
  node [ id 3 ]
  edge [ source 0 target 1 LinkSpeedRaw 2500000000.0 ]
  edge [ source 0 target 1 LinkLabel "10 Gbps" ]
  edge [ source 0 target 2 LinkLabel "Dark [fibre]" ]
  edge [ source 2 target 2 ]
]
